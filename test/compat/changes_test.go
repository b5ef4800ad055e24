package compat

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"strings"
	"testing"

	"ovc.example/ovc/internal/promised"
)

const sample = `package sample
const Limit = 4
var Default Options
type Options struct { Size int "json:\"size\""; inner; private int }
type inner struct { Deep []string "json:\"deep\"" }
type Image interface { Size() int }
type handle struct{}
func (handle) Close() error { return nil }
func Open(path string, more ...int) (h *handle) { return }
func First[T any](items []T) {}
type Key struct{ A int }
func (Key) String() string { return "" }
`

func checked(t *testing.T, source string) *types.Package {
	t.Helper()
	positions := token.NewFileSet()
	file, err := parser.ParseFile(positions, "sample.go", source, 0)
	must(t, err)
	pkg, err := new(types.Config).Check(module+"/sample", positions, []*ast.File{file}, nil)
	must(t, err)
	return pkg
}

func TestWhichChangesBreak(t *testing.T) {
	jsonLines := func(pkg *types.Package) []string { return jsonOf("", pkg.Scope().Lookup("Options").Type()) }
	before := checked(t, sample)
	for name, c := range map[string]struct {
		old, new  string
		api, json bool
	}{
		"a new function":           {old: "const Limit", new: "func New() {}\nconst Limit"},
		"a new field":              {old: "private int", new: "private int; More int"},
		"a new method":             {old: "type Key", new: "func (*Key) More() {}\ntype Key"},
		"a parameter's name":       {old: "path string", new: "name string"},
		"a private field":          {old: "; private int"},
		"a function removed":       {old: "func Open", new: "func open", api: true},
		"a variable removed":       {old: "var Default Options", api: true},
		"a parameter's type":       {old: "path string", new: "path []byte", api: true},
		"a new result":             {old: "h *handle", new: "h *handle, err error", api: true},
		"no longer variadic":       {old: "...int", new: "[]int", api: true},
		"a constant's value":       {old: "= 4", new: "= 5", api: true},
		"a tighter constraint":     {old: "T any", new: "T comparable", api: true},
		"an interface grows":       {old: "Size() int", new: "Size() int; Name() string", api: true},
		"a pointer receiver":       {old: "(Key)", new: "(*Key)", api: true},
		"no longer comparable":     {old: "A int", new: "A int; b []int", api: true},
		"a hidden type's method":   {old: "Close()", new: "Shut()", api: true},
		"a field moves inward":     {old: "Key struct{ A int }", new: "Key struct{ key }\ntype key struct{ A int }", api: true},
		"a field's name":           {old: "Size int", new: "Length int", api: true},
		"a field's type":           {old: "Size int", new: "Size string", api: true, json: true},
		"an embedded field goes":   {old: "inner; ", api: true, json: true},
		"a JSON name":              {old: "deep", new: "depth", json: true},
		"a JSON field may be gone": {old: "size", new: "size,omitempty", json: true},
	} {
		if !strings.Contains(sample, c.old) {
			t.Fatalf("%s: the sample lacks %q", name, c.old)
		}
		after := checked(t, strings.Replace(sample, c.old, c.new, 1))
		if broken := promised.Broken(apiOf(before), apiOf(after)); len(broken) > 0 != c.api {
			t.Errorf("%s breaks %q of the Go API", name, broken)
		}
		if broken := promised.Broken(jsonLines(before), jsonLines(after)); len(broken) > 0 != c.json {
			t.Errorf("%s breaks %q of the JSON", name, broken)
		}
	}
}
