# Rake loads this after the app's Rakefile, in the build that precompiles its assets.

# The build has put node_modules in place. These tasks would install them again, some without devDependencies.
if File.directory?('node_modules')
  %w[
    yarn:install javascript:install css:install webpacker:yarn_install shakapacker:yarn_install
    vite:install_dependencies
  ].each { |name| Rake::Task[name].clear if Rake::Task.task_defined?(name) }
end

# An app may have a directory of assets and no pipeline.
Rake::Task.define_task('assets:precompile')
