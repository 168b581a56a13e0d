import { composerJson, localPackage } from '../support/php.ts';

// A project in the shape of laravel/laravel. Its laravel/framework is a package that loads Debian's copy, and its
// defaults for the database and sessions are those of Laravel 11 and later.

export const LARAVEL_AUTOLOAD = '/usr/share/php/Illuminate/autoload.php';

const PROVIDERS =
  `Auth Bus Cache Cookie Database Encryption Filesystem Pipeline Queue Session Translation View`
    .split(' ')
    .map((name) => `Illuminate\\${name}\\${name}ServiceProvider::class`);

const config = (name, text) => ({ [`config/${name}.php`]: `<?php return [${text}];` });

const BOOT = `require __DIR__ . '/../vendor/autoload.php';
$app = new Illuminate\\Foundation\\Application(dirname(__DIR__));
$app->singleton(Illuminate\\Contracts\\Http\\Kernel::class, App\\Kernel::class);
$app->singleton(Illuminate\\Contracts\\Console\\Kernel::class, Illuminate\\Foundation\\Console\\Kernel::class);
$app->singleton(Illuminate\\Contracts\\Debug\\ExceptionHandler::class, Illuminate\\Foundation\\Exceptions\\Handler::class);
return $app;`;

const ROUTES = `<?php
namespace App;

use Illuminate\\Support\\Facades\\{DB, Log, Route, Storage};

class Routes extends \\Illuminate\\Foundation\\Support\\Providers\\RouteServiceProvider {
  function map() {
    Route::middleware('web')->group(function () {
      Route::view('/', 'welcome');
      Route::get('/items/{id}', fn ($id) => "Item $id in " . app()->environment());
      Route::post('/thanks', fn () => redirect('/thanks')->with('name', request('name')));
      Route::get('/thanks', fn () => 'Thanks ' . session('name'));
      Route::get('/upload', function () {
        Storage::disk('public')->put('note.txt', 'uploaded');
        Log::error('a line of Laravel');
        return Storage::disk('public')->url('note.txt');
      });
      Route::get('/facts', fn () => [
        'key' => config('app.key'), 'name' => config('app.name'), 'debug' => config('app.debug'),
        'driver' => config('session.driver'),
      ]);
      Route::get('/sessions', fn () => DB::table('sessions')->count());
    });
  }
}`;

export const LARAVEL = {
  ...localPackage('framework', '8.83.26', { name: 'laravel/framework', autoload: { files: ['load.php'] } }),
  'packages/framework/load.php': `<?php require_once '${LARAVEL_AUTOLOAD}';`,
  ...composerJson({
    require: { php: '^8.2', 'laravel/framework': '^8.83' },
    autoload: { 'psr-4': { 'App\\': 'app/' } },
    scripts: { 'post-autoload-dump': ['@php artisan package:discover --ansi'] },
  }),
  artisan: `<?php
$kernel = (require __DIR__ . '/bootstrap/app.php')->make(Illuminate\\Contracts\\Console\\Kernel::class);
exit($kernel->handle(new Symfony\\Component\\Console\\Input\\ArgvInput, new Symfony\\Component\\Console\\Output\\ConsoleOutput));`,
  'bootstrap/app.php': `<?php ${BOOT}`,
  'public/index.php': `<?php
$kernel = (require __DIR__ . '/../bootstrap/app.php')->make(Illuminate\\Contracts\\Http\\Kernel::class);
$response = $kernel->handle($request = Illuminate\\Http\\Request::capture())->send();
$kernel->terminate($request, $response);`,
  'app/Kernel.php': `<?php
namespace App;

class Kernel extends \\Illuminate\\Foundation\\Http\\Kernel {
  protected $middlewareGroups = ['web' => [
    \\Illuminate\\Cookie\\Middleware\\EncryptCookies::class,
    \\Illuminate\\Session\\Middleware\\StartSession::class,
    \\Illuminate\\Foundation\\Http\\Middleware\\VerifyCsrfToken::class,
  ]];
}`,
  'app/Routes.php': ROUTES,
  ...config(
    'app',
    `'name' => env('APP_NAME', 'Laravel'), 'env' => env('APP_ENV', 'production'), 'debug' => (bool) env('APP_DEBUG', false),
    'url' => env('APP_URL', 'http://localhost'), 'key' => env('APP_KEY'), 'cipher' => 'AES-256-CBC', 'locale' => 'en',
    'providers' => [${PROVIDERS.join(', ')}, Illuminate\\Hashing\\HashServiceProvider::class,
      Illuminate\\Foundation\\Providers\\ConsoleSupportServiceProvider::class, App\\Routes::class]`,
  ),
  ...config(
    'auth',
    `'defaults' => ['guard' => 'web'], 'guards' => ['web' => ['driver' => 'session', 'provider' => 'users']],
    'providers' => ['users' => ['driver' => 'database', 'table' => 'users']]`,
  ),
  ...config(
    'cache',
    `'default' => 'file', 'stores' => ['file' => ['driver' => 'file', 'path' => storage_path('framework/cache/data')]]`,
  ),
  ...config(
    'view',
    `'paths' => [resource_path('views')], 'compiled' => env('VIEW_COMPILED_PATH', storage_path('framework/views'))`,
  ),
  ...config(
    'database',
    `'default' => env('DB_CONNECTION', 'sqlite'), 'migrations' => 'migrations',
    'connections' => ['sqlite' => ['driver' => 'sqlite', 'database' => database_path('database.sqlite')]]`,
  ),
  ...config(
    'session',
    `'driver' => env('SESSION_DRIVER', 'database'), 'files' => storage_path('framework/sessions'), 'table' => 'sessions',
    'lifetime' => 120, 'expire_on_close' => false, 'lottery' => [2, 100], 'cookie' => 'session', 'path' => '/', 'domain' => null, 'secure' => null`,
  ),
  ...config(
    'logging',
    `'default' => env('LOG_CHANNEL', 'single'), 'channels' => [
    'single' => ['driver' => 'single', 'path' => storage_path('logs/laravel.log')],
    'stderr' => ['driver' => 'monolog', 'handler' => Monolog\\Handler\\StreamHandler::class, 'with' => ['stream' => 'php://stderr']]]`,
  ),
  ...config(
    'filesystems',
    `'disks' => ['public' => ['driver' => 'local', 'root' => storage_path('app/public'), 'url' => env('APP_URL') . '/storage']]`,
  ),
  'database/migrations/0001_01_01_000000_create_sessions_table.php': `<?php
return new class extends Illuminate\\Database\\Migrations\\Migration {
  function up() {
    Illuminate\\Support\\Facades\\Schema::create('sessions', function ($table) {
      $table->string('id')->primary();
      foreach (['user_id', 'ip_address', 'user_agent', 'payload'] as $name) $table->text($name)->nullable();
      $table->integer('last_activity');
    });
  }
};`,
};

export const welcome = (text) => ({
  'resources/views/welcome.blade.php': `${text}<form method="post" action="{{ url('/thanks') }}">@csrf<input name="name"></form>`,
});

/** Laravel 8 has no @vite, so the page reads the manifest as that directive does. */
export const withVite = (version) => ({
  'package.json': JSON.stringify({
    private: true,
    type: 'module',
    scripts: { build: 'vite build', dev: 'vite' },
    devDependencies: { vite: '7.1.7', 'laravel-vite-plugin': '2.0.1' },
  }),
  'vite.config.js': `import laravel from 'laravel-vite-plugin';
export default { plugins: [laravel({ input: ['resources/js/app.js'] })] };`,
  'resources/js/app.js': `console.log('${version}');`,
  ...welcome(`<h1>${version}</h1>
@php($built = json_decode(file_get_contents(public_path('build/manifest.json')), true)['resources/js/app.js']['file'])
<script type="module" src="{{ asset('build/' . $built) }}"></script>`),
});
