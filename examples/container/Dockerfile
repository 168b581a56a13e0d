FROM docker.io/library/busybox:stable
COPY www /www
USER 1000
CMD ["sh", "-c", "exec httpd -f -v -p \"$HOST:$PORT\" -h /www"]
