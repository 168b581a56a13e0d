/** A shell script that installs a pinned tool beside the project, and runs `command` with it. */
export const withTool = (packages, command) =>
  `python3 -m venv --without-pip ../tool
python3 -m pip --python ../tool/bin/python install --quiet --no-compile ${packages}
export PATH="$PWD/../tool/bin:$PATH" UV_PYTHON_DOWNLOADS=never
${command}`;

const FORM = '<form method="post">TOKEN<input name="name"></form>';
const page = (version, asset) => `<link rel="stylesheet" href="${asset}"><h1>${version}</h1>`;
const style = (version) => `h1::after { content: "${version}" }`;

const DJANGO_VIEWS = `from django.conf import settings
from django.contrib.auth.models import User
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.http import HttpResponse, JsonResponse
from django.shortcuts import render

def home(request):
    return render(request, "home.html")

def item(request, number):
    return HttpResponse(f"Item {number}")

def form(request):
    if request.method != "POST":
        return render(request, "form.html")
    User.objects.create(username=request.POST["name"])
    default_storage.save("name.txt", ContentFile(request.POST["name"]))
    return HttpResponse("Thanks " + request.POST["name"])

def facts(request):
    users = [user.username for user in User.objects.all()]
    return JsonResponse({"debug": settings.DEBUG, "key": settings.SECRET_KEY, "users": users, "client": request.META["REMOTE_ADDR"], "url": request.build_absolute_uri("/")})

def fail(request):
    raise RuntimeError("a fault of the view")
`;

const DJANGO_URLS = `from django.conf import settings
from django.conf.urls.static import static
from pages import views
urlpatterns += [path("", views.home), path("items/<int:number>", views.item), path("form", views.form), path("facts", views.facts), path("fail", views.fail)]
urlpatterns += static(settings.MEDIA_URL, document_root=settings.MEDIA_ROOT)
`;

/** Adds an app to a project of `django-admin startproject mysite`, whose manage.py is in `folder`. */
export function djangoFiles(
  version,
  read,
  { folder = '', settings = '', release = 'python manage.py migrate --noinput' } = {},
) {
  const extend = (file, text) => ({
    [folder + file]: `${read(folder + file).split('# Added')[0]}# Added\n${text}`,
  });
  return {
    Procfile: `release: ${release}\n`,
    ...extend(
      'mysite/settings.py',
      `INSTALLED_APPS += ["pages"]\nMEDIA_URL = "/media/"\nMEDIA_ROOT = BASE_DIR / "media"\n${settings}`,
    ),
    ...extend('mysite/urls.py', DJANGO_URLS),
    [`${folder}pages/__init__.py`]: '',
    [`${folder}pages/views.py`]: DJANGO_VIEWS,
    [`${folder}pages/templates/home.html`]: `{% load static %}${page(version, "{% static 'site.css' %}")}`,
    [`${folder}pages/templates/form.html`]: FORM.replace('TOKEN', '{% csrf_token %}'),
    [`${folder}pages/static/site.css`]: style(version),
  };
}

/** A script as tutorials have it: its table is made only when it runs as a program, and it asks for the debugger. */
export const flaskFiles = (version) => ({
  'app.py': `import os, sqlite3
from flask import Flask, request
app = Flask(__name__, instance_relative_config=True)
app.secret_key = os.environ["SECRET_KEY"]

def query(*statement):
    with sqlite3.connect(os.path.join(app.instance_path, "names.db")) as database:
        return database.execute(*statement).fetchall()

@app.get("/")
def home():
    return '${page(version, '/static/site.css')}'

@app.get("/items/<int:number>")
def item(number):
    return f"Item {number}"

@app.route("/form", methods=["GET", "POST"])
def form():
    if request.method == "GET":
        return '${FORM.replace('TOKEN', '')}'
    query("insert into names values (?)", [request.form["name"]])
    return "Thanks " + request.form["name"]

@app.get("/facts")
def facts():
    return {"debug": app.debug, "client": request.remote_addr, "users": [name for name, in query("select * from names")]}

if __name__ == "__main__":
    os.makedirs(app.instance_path, exist_ok=True)
    query("create table if not exists names (name)")
    app.run(debug=True)
`,
  'static/site.css': style(version),
});

export const fastApiFiles = (version, file = 'main.py', end = '') => ({
  [file]: `from fastapi import FastAPI, Form, Request
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles
app = FastAPI(default_response_class=HTMLResponse)
app.mount("/static", StaticFiles(directory="static"))

@app.get("/")
def home():
    return '${page(version, '/static/site.css')}'

@app.get("/items/{number}")
def item(number: int):
    return f"Item {number}"

@app.get("/form")
def form():
    return '${FORM.replace('TOKEN', '')}'

@app.post("/form")
def thanks(name: str = Form()):
    return "Thanks " + name

@app.get("/client")
def client(request: Request):
    return request.client.host
${end}`,
  'static/site.css': style(version),
});

export const PAGES = { deepLink: ['/items/7', 'Item 7'], form: '/form', oldAssets: false };
