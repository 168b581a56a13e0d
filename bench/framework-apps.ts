import type { Files } from '../tools/sandbox.ts';

// The projects of the `frameworks` benchmark. Each is made by its framework's own tool, at a pinned version.

export interface FrameworkApp {
  name: string;
  rounds: number;
  /** A shell script that makes the project in the current directory, and installs its dependencies there. */
  generate: string;
  /** The one file that a round changes. It puts `version` in the home page or in that page's script. */
  change: (version: string) => Files;
  /** The framework's own commands, with no package manager in front. The server listens on $PORT. */
  build: string;
  start: string;
}

export const FRAMEWORK_APPS: FrameworkApp[] = [
  {
    name: 'next',
    rounds: 5,
    // The stock layout downloads fonts in every build.
    generate: `npx --yes create-next-app@16.4.3 . --yes --skip-install --disable-git
      cat > app/layout.tsx <<'END'
import './globals.css';
export default function Layout({ children }: { children: React.ReactNode }) {
  return <html lang="en"><body>{children}</body></html>;
}
END
      npm install`,
    change: (version) => ({
      'app/page.tsx': `export default function Page() { return <h1>${version}</h1>; }\n`,
    }),
    build: 'next build',
    start: 'next start -H 127.0.0.1',
  },
  {
    name: 'vite',
    rounds: 9,
    generate: 'npx --yes create-vite@9.4.1 . --template react --no-interactive && npm install',
    change: (version) => ({
      'src/App.jsx': `export default function App() { return <h1>${version}</h1>; }\n`,
    }),
    build: 'vite build',
    start: 'vite preview --host 127.0.0.1 --port $PORT',
  },
  {
    name: 'django',
    rounds: 9,
    generate: `printf 'Django==5.2.20\\ngunicorn==27.0.1\\nwhitenoise==6.12.0\\n' > requirements.txt
      printf '.venv\\nstaticfiles\\n__pycache__\\n*.sqlite3\\n' > .gitignore
      python3 -m venv .venv && .venv/bin/pip install -r requirements.txt
      .venv/bin/django-admin startproject shop .
      echo "STATIC_ROOT = BASE_DIR / 'staticfiles'" >> shop/settings.py`,
    change: (version) => ({
      'shop/urls.py': `from django.contrib import admin
from django.http import HttpResponse
from django.urls import path

urlpatterns = [path('admin/', admin.site.urls), path('', lambda request: HttpResponse('${version}'))]
`,
    }),
    build: 'python manage.py collectstatic --noinput',
    start: 'gunicorn shop.wsgi --bind 127.0.0.1:$PORT',
  },
  {
    name: 'go',
    rounds: 9,
    generate: `go mod init example.test/shop && echo bin > .gitignore
      printf 'package main\\nimport _ "github.com/gin-gonic/gin"\\n' > main.go
      go get github.com/gin-gonic/gin@v1.10.1 && go mod tidy`,
    change: (version) => ({
      'main.go': `package main

import "github.com/gin-gonic/gin"

func main() {
	router := gin.Default()
	router.GET("/", func(c *gin.Context) { c.String(200, "${version}") })
	router.Run()
}
`,
    }),
    build: 'go build -trimpath -buildvcs=false -o bin/shop .',
    start: 'bin/shop',
  },
];
