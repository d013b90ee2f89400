package node

import (
	"fmt"
	"net/http"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// routesOf lists "METHOD /path" for each of a node's patterns. A mux has no method
// for that, and a list kept by hand would miss the route that matters.
func routesOf(t *testing.T, n *Node) (routes []string) {
	var walk func(reflect.Value)
	walk = func(v reflect.Value) {
		switch v.Kind() {
		case reflect.Pointer:
			walk(v.Elem())
		case reflect.Slice:
			for i := range v.Len() {
				walk(v.Index(i))
			}
		case reflect.Map:
			for _, value := range v.Seq2() {
				walk(value)
			}
		case reflect.Struct:
			if v.Type().Name() == "pattern" {
				pattern := regexp.MustCompile(`\{.*?\}`).ReplaceAllString(strings.ReplaceAll(v.FieldByName("str").String(), "{$}", ""), "1")
				if pattern[0] == '/' {
					pattern = "GET " + pattern
				}
				routes = append(routes, pattern)
				return
			}
			for i := range v.NumField() {
				walk(v.Field(i))
			}
		default:
		}
	}
	walk(reflect.ValueOf(n.current.Load().http.Handler.(*apiGuard).routes.(*http.ServeMux)).Elem().FieldByName("tree"))
	if !slices.Contains(routes, "GET "+nodePath) || !slices.Contains(routes, "POST "+recoverMetaPath) {
		t.Fatalf("the routes are %q", routes)
	}
	return routes
}

// codeOf sends a request as it is written, with its Host unless the headers have one.
func codeOf(t *testing.T, n *Node, route string, headers ...string) (code int) {
	t.Helper()
	if !strings.Contains(strings.Join(headers, ""), "Host:") {
		headers = append(headers, "Host: "+n.Listening().HTTP)
	}
	// A profile takes 30 s by default.
	if strings.HasPrefix(route, "GET /debug/pprof/") {
		route += "?seconds=1"
	}
	answer := converse(t, n.Listening().HTTP, nil, route+" HTTP/1.1\r\nConnection: close\r\n"+strings.Join(headers, "\r\n")+"\r\n\r\n")
	_, err := fmt.Sscanf(answer, "HTTP/1.1 %d", &code)
	must(t, err)
	return code
}

func openRoute(route string) bool {
	return slices.Contains([]string{"GET /", "GET /healthz", "GET /readyz"}, route) || strings.HasPrefix(route, "GET /assets/") && !strings.Contains(route, "v1")
}

func TestEachRouteNeedsTheToken(t *testing.T) {
	t.Parallel()
	d1, _ := upWith(t, secrets)
	const bearer = "Authorization: Bearer "
	odd := []string{"GET /v1/unknown", "POST /", "POST /healthz", "GET /assets/../v1/node", "GET /assets/%2e%2e/v1/node", "GET //v1/node", "OPTIONS /v1/node"}
	for _, route := range append(routesOf(t, d1), odd...) {
		nodesMay := strings.HasPrefix(route, "GET /v1/")
		for header, allowed := range map[string]bool{
			"Accept: */*": false, bearer: false, bearer + "wrong": false, bearer + secrets.Password: false, bearer + secrets.ClusterSecret: false,
			"Authorization: Basic " + secrets.AdminToken: false, bearer + secrets.apiToken(): nodesMay, bearer + secrets.AdminToken: true,
		} {
			if code := codeOf(t, d1, route, header); (code != http.StatusUnauthorized) != (allowed || openRoute(route)) {
				t.Errorf("%s with %q: %d", route, header, code)
			}
		}
	}
	if code := codeOf(t, d1, "GET "+nodePath, bearer+secrets.AdminToken, "Host: proxy.example"); code != http.StatusOK {
		t.Errorf("the token under another name: %d", code)
	}
}

func TestAWebPageCannotUseAnAPIWithoutAToken(t *testing.T) {
	t.Parallel()
	d1, _ := upWith(t, Security{})
	for _, route := range slices.DeleteFunc(routesOf(t, d1), openRoute) {
		for _, headers := range [][]string{
			{"Sec-Fetch-Site: cross-site"}, {"Sec-Fetch-Site: same-site"}, {"Origin: http://page.example"}, {"Origin: null"},
			{"Host: page.example:8400", "Origin: http://page.example:8400", "Sec-Fetch-Site: same-origin"},
		} {
			if code := codeOf(t, d1, route, headers...); code != http.StatusForbidden {
				t.Errorf("%s with %q: %d", route, headers, code)
			}
		}
	}
	for _, header := range []string{"Host: LocalHost:1", "Host: [::1]:1", "Sec-Fetch-Site: same-origin", "Sec-Fetch-Site: none"} {
		if code := codeOf(t, d1, "GET "+nodePath, header); code != http.StatusOK {
			t.Errorf("%s: %d", header, code)
		}
	}
}

func TestAnImageCannotStartAProfile(t *testing.T) {
	t.Parallel()
	const browser, profiles = "User-Agent: Mozilla/5.0", "GET /debug/pprof/"
	open, _ := upWith(t, Security{})
	guarded, _ := upWith(t, secrets)
	for _, c := range []struct {
		node    *Node
		route   string
		headers []string
		want    int
	}{
		{open, profiles + "profile", []string{browser}, http.StatusForbidden},
		{open, "GET /debug/%70prof/trace", []string{browser}, http.StatusForbidden},
		{open, profiles, []string{browser, "Sec-Fetch-Site: none"}, http.StatusOK},
		{open, profiles, []string{"User-Agent: Go-http-client/1.1"}, http.StatusOK},
		{open, "GET " + nodePath, []string{browser}, http.StatusOK},
		{guarded, profiles, []string{browser, "Authorization: Bearer " + secrets.AdminToken}, http.StatusOK},
	} {
		if code := codeOf(t, c.node, c.route, c.headers...); code != c.want {
			t.Errorf("%s with %q: %d", c.route, c.headers, code)
		}
	}
}
