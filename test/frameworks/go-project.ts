import { needs } from '../support/agent.ts';

export const hasGo = () => needs('Go', ['go', 'version']);

export const PAGE = (
  version,
) => `<!doctype html><link rel="stylesheet" href="/static/site.css"><h1>${version}</h1>
<form method="post" action="/thanks"><input name="name"></form>`;

export const netHttp = (version) => `package main

import (
	"fmt"
	"log"
	"net/http"
	"os"
)

func main() {
	http.Handle("/static/", http.FileServer(http.Dir(".")))
	http.HandleFunc("/items/", func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, "At ", r.URL.Path) })
	http.HandleFunc("/thanks", func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, "Thanks ", r.FormValue("name")) })
	http.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, \`${PAGE(version)}\`) })
	log.Fatal(http.ListenAndServe(":"+os.Getenv("PORT"), nil))
}
`;
