# Stands in for the config.ru of a Sinatra app that has none. Stored deployments name this file.
require File.expand_path(ENV.fetch('SINATRA_FILE'))

run Object.const_get(ENV.fetch('SINATRA_CLASS'))
