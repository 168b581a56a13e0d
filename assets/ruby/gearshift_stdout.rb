# Ruby buffers what it prints to a pipe, so an app's lines would reach its log late or never.
$stdout.sync = true
