import { filesIn } from '../hooks/find.ts';

/** How to recognise an app in one language, and what to tell its author where no cartridge builds it. */
export interface Language {
  name: string;
  /** Matches the names of the files that mark a project. */
  files: RegExp;
  /** Matches its programs in a shell command. */
  programs: RegExp;
  /** Set if its source cannot be started without a build. */
  compiled?: true;
  /** Examples of a build hook and of a Procfile's web command. */
  build?: string;
  start?: string;
  /** Set if a cartridge builds it: how to make a project one that the cartridge can start. */
  needs?: string;
}

/** Apps in other languages often have a package.json for their assets, so Node is last. */
export const LANGUAGES: Language[] = [
  {
    name: 'Ruby',
    files: /^(Gemfile|config\.ru)$/,
    programs: /\b(ruby|bundle|rackup|puma|rails|rake|unicorn|thin|passenger|sidekiq)\b/,
    needs: 'Add a config.ru, or name its command in a Procfile, as in: web: bundle exec ruby server.rb',
  },
  {
    name: 'PHP',
    files: /^(composer\.json|artisan|.*\.php)$/,
    programs: /\b(php[\d.]*|composer|frankenphp)\b/,
  },
  {
    name: 'Go',
    files: /^(go\.mod|go\.work|main\.go)$/,
    programs: /\bgo (run|build)\b/,
    needs: 'Put its server in "package main", at the top of the module or in cmd/NAME/.',
  },
  {
    name: 'Rust',
    compiled: true,
    files: /^Cargo\.toml$/,
    programs: /\bcargo\b/,
    build: 'cargo build --release',
    start: 'target/release/NAME',
  },
  {
    name: 'Java',
    compiled: true,
    files: /^(pom\.xml|build\.gradle(\.kts)?|build\.sbt|project\.clj|deps\.edn|.*\.[jw]ar)$/,
    programs: /\b(java|mvnw?|gradlew?)\b/,
    build: './mvnw package -DskipTests, or ./gradlew build',
    start: 'java -jar NAME.jar',
  },
  {
    name: 'Elixir',
    compiled: true,
    files: /^mix\.exs$/,
    programs: /\b(mix|elixir)\b/,
    build: 'mix local.hex --force && mix deps.get && mix compile',
    start: 'mix run --no-halt',
  },
  {
    name: '.NET',
    compiled: true,
    files: /\.(csproj|fsproj|slnx?)$/,
    programs: /\bdotnet\b/,
    build: 'dotnet publish -c Release -o published',
    start: 'dotnet published/NAME.dll --urls http://$HOST:$PORT',
  },
  {
    name: 'Perl',
    files: /^(cpanfile|Makefile\.PL|.*\.psgi)$/,
    programs: /\b(perl|plackup|starman|hypnotoad)\b/,
  },
  { name: 'Deno', files: /^deno\.jsonc?$/, programs: /\bdeno\b/ },
  { name: 'Swift', files: /^Package\.swift$/, programs: /\bswift\b/ },
  { name: 'Haskell', files: /^(stack\.yaml|.*\.cabal)$/, programs: /\bcabal\b/ },
  { name: 'Dart', files: /^pubspec\.yaml$/, programs: /\bdart\b/ },
  { name: 'Crystal', files: /^shard\.yml$/, programs: /\bcrystal\b/ },
  { name: 'C or C++', files: /^(CMakeLists\.txt|main\.(c|cc|cpp))$/, programs: /\bcmake\b/ },
  {
    name: 'Python',
    files: /^(requirements\.txt|pyproject\.toml|setup\.py|Pipfile|(app|main|manage|server|wsgi|asgi)\.py)$/,
    programs: /\b(python[\d.]*|gunicorn|uvicorn)\b/,
  },
  { name: 'Node', files: /^(package\.json|server\.js)$/, programs: /\b(node|npm|npx|pnpm|yarn|bun)\b/ },
];

/** The languages whose project files lie in a folder of the repository, each with the file that shows it. */
export function languagesIn(repo: string, folder = '.'): { language: Language; file: string }[] {
  const names = filesIn(repo, folder);
  return LANGUAGES.flatMap((language) => {
    const file = names.find((name) => language.files.test(name));
    return file === undefined ? [] : [{ language, file }];
  });
}

/** Whether a cartridge installs this language's dependencies. */
export function hasCartridge({ name, needs }: Language): boolean {
  return needs !== undefined || ['Node', 'Deno', 'Python', 'PHP'].includes(name);
}
