package compat

import (
	"encoding/json"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ovc.example/ovc/internal/promised"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/test/internal/ovctest"
)

const module = "ovc.example/ovc"

var must = ovctest.Must

// listed is a package as go list gives it.
type listed struct {
	ImportPath, Name, Dir, Export string
	GoFiles                       []string
}

// load compiles the packages that match, and returns them with an importer for them.
func load(t *testing.T, patterns ...string) (map[string]listed, types.Importer) {
	ovctest.Files(t)
	packages := map[string]listed{}
	text := testenv.Run(t, "go", append([]string{"list", "-deps", "-export", "-json=ImportPath,Name,Dir,Export,GoFiles"}, patterns...)...)
	for decoder := json.NewDecoder(strings.NewReader(text)); decoder.More(); {
		var pkg listed
		must(t, decoder.Decode(&pkg))
		packages[pkg.ImportPath] = pkg
	}
	return packages, importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(packages[path].Export) })
}

func TestGoAPI(t *testing.T) {
	packages, compiled := load(t, module+"/...")
	var public []*types.Package
	for _, path := range slices.Sorted(maps.Keys(packages)) {
		if strings.HasPrefix(path, module+"/") && !strings.Contains(path+"/", "/internal/") && packages[path].Name != "main" {
			pkg, err := compiled.Import(path)
			must(t, err)
			public = append(public, pkg)
		}
	}
	promised.Check(t, "testdata/go.txt", apiOf(public...))
}

// TestJSON follows the types that cmd/ovc gives to its two functions that print results.
func TestJSON(t *testing.T) {
	const command = module + "/cmd/ovc"
	packages, compiled := load(t, command)
	positions := token.NewFileSet()
	var files []*ast.File
	for _, name := range packages[command].GoFiles {
		file, err := parser.ParseFile(positions, filepath.Join(packages[command].Dir, name), nil, 0)
		must(t, err)
		files = append(files, file)
	}
	info := &types.Info{Instances: map[*ast.Ident]types.Instance{}}
	_, err := (&types.Config{Importer: compiled}).Check(command, positions, files, info)
	must(t, err)
	var lines []string
	for function, instance := range info.Instances {
		if function.Name == "show" || function.Name == "announce" {
			result := instance.TypeArgs.At(0)
			lines = append(lines, jsonOf(strings.Trim(types.TypeString(result, (*types.Package).Name), "[]*")+" ", result)...)
		}
	}
	promised.Check(t, "testdata/json.txt", lines)
}
