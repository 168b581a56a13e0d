FROM docker.io/library/busybox:stable
COPY serve /bin/serve
COPY pages /www
USER 1000
CMD ["/bin/serve"]
