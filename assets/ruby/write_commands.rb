# Writes a command in GEM_HOME/bin for each program of the bundle. It runs the locked version, on the deployment's Ruby,
# with or without `bundle exec`. The host's own command for one of its gems may belong to another Ruby.
require 'fileutils'

directory = FileUtils.mkdir_p(File.join(ENV.fetch('GEM_HOME'), 'bin')).first
Bundler.load.specs.reject { |spec| spec.name == 'bundler' }.each do |spec|
  spec.executables.each do |name|
    path = File.join(directory, File.basename(name))
    File.write(path, "#!/usr/bin/env ruby\nrequire 'bundler/setup'\nload Gem.bin_path(#{spec.name.dump}, #{name.dump})\n")
    File.chmod(0o755, path)
  end
end
