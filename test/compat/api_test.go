package compat

import (
	"fmt"
	"go/types"
	"slices"
	"strings"
)

// api lists what other modules can rely on, in lines such that an incompatible
// change alters one, and a compatible one only adds some.
type api struct {
	lines []string
	seen  map[*types.TypeName]bool
}

func apiOf(packages ...*types.Package) []string {
	a := api{seen: map[*types.TypeName]bool{}}
	for _, pkg := range packages {
		for _, name := range pkg.Scope().Names() {
			if object := pkg.Scope().Lookup(name); object.Exported() {
				a.object(object)
			}
		}
	}
	return a.lines
}

func (a *api) add(subject string, facts ...string) {
	a.lines = append(a.lines, subject+": "+strings.Join(facts, " "))
}

func nameOf(object types.Object) string {
	if object.Pkg() == nil {
		return object.Name()
	}
	return strings.TrimPrefix(object.Pkg().Path(), module+"/") + "." + object.Name()
}

func ours(pkg *types.Package) bool { return pkg != nil && strings.HasPrefix(pkg.Path(), module+"/") }

func (a *api) object(object types.Object) {
	switch object := object.(type) {
	case *types.Const:
		a.add(nameOf(object), "const", a.text(object.Type()), "=", object.Val().ExactString())
	case *types.Var:
		a.add(nameOf(object), "var", a.text(object.Type()))
	case *types.Func:
		if callable(object) {
			a.add(nameOf(object), "function", a.text(object.Type()))
		}
	case *types.TypeName:
		if object.IsAlias() {
			a.add(nameOf(object), "alias of", a.text(object.Type()))
		} else {
			a.named(object)
		}
	}
}

// callable leaves out the functions that take an internal type, which only ovc can call.
func callable(function types.Object) bool {
	return !strings.Contains(function.Type().(*types.Signature).Params().String(), "/internal/")
}

// named describes a type of this module. An internal one counts too, once the API hands it out.
func (a *api) named(object *types.TypeName) {
	if a.seen[object] || !ours(object.Pkg()) {
		return
	}
	a.seen[object] = true
	name, t := nameOf(object), object.Type().(*types.Named)
	kind := "type" + a.typeParameters(t.TypeParams())
	if _, isStruct := t.Underlying().(*types.Struct); !isStruct {
		a.add(name, kind, a.text(t.Underlying()))
	} else if a.add(name, kind, "struct"); types.Comparable(t) {
		a.add(name, "comparable")
	}
	for _, field := range fieldNames(t, map[types.Type]bool{}) {
		found, path, _ := types.LookupFieldOrMethod(t, false, nil, field)
		if found, ok := found.(*types.Var); ok {
			a.add(name+"."+field, "field", a.text(found.Type()))
			if len(path) == 1 {
				a.add(name+"."+field, "key of a literal")
			}
		}
	}
	for receiver, of := range map[string]types.Type{"value": t, "pointer": types.NewPointer(t)} {
		for method := range types.NewMethodSet(of).Methods() {
			if method.Obj().Exported() && callable(method.Obj()) {
				a.add(name+"."+method.Obj().Name(), receiver, "method", a.text(method.Type()))
			}
		}
	}
}

// fieldNames lists the exported fields of a struct and of those that it embeds.
func fieldNames(t types.Type, seen map[types.Type]bool) (names []string) {
	if pointer, ok := t.(*types.Pointer); ok {
		t = pointer.Elem()
	}
	fields, ok := t.Underlying().(*types.Struct)
	if !ok || seen[t] {
		return nil
	}
	seen[t] = true
	for field := range fields.Fields() {
		if field.Exported() {
			names = append(names, field.Name())
		}
		if field.Embedded() {
			names = append(names, fieldNames(field.Type(), seen)...)
		}
	}
	return names
}

// text writes a type without aliases and without the names of parameters.
func (a *api) text(t types.Type) string {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		a.named(t.Obj())
		if t.TypeArgs().Len() > 0 {
			return nameOf(t.Obj()) + "[" + list(slices.Collect(t.TypeArgs().Types()), a.text) + "]"
		}
		return nameOf(t.Obj())
	case *types.TypeParam:
		return fmt.Sprint("$", t.Index())
	case *types.Pointer:
		return "*" + a.text(t.Elem())
	case *types.Slice:
		return "[]" + a.text(t.Elem())
	case *types.Array:
		return fmt.Sprintf("[%d]%s", t.Len(), a.text(t.Elem()))
	case *types.Map:
		return "map[" + a.text(t.Key()) + "]" + a.text(t.Elem())
	case *types.Chan:
		return map[types.ChanDir]string{types.SendRecv: "chan ", types.SendOnly: "chan<- ", types.RecvOnly: "<-chan "}[t.Dir()] + a.text(t.Elem())
	case *types.Tuple:
		return "(" + list(slices.Collect(t.Variables()), func(v *types.Var) string { return a.text(v.Type()) }) + ")"
	case *types.Signature:
		parameters := a.text(t.Params())
		if t.Variadic() {
			parameters = strings.TrimSuffix(parameters, ")") + "...)"
		}
		return strings.TrimSuffix("func"+a.typeParameters(t.TypeParams())+parameters+" "+a.text(t.Results()), " ()")
	case *types.Struct:
		return "struct{" + list(slices.Collect(t.Fields()), func(v *types.Var) string { return v.Name() + " " + a.text(v.Type()) }) + "}"
	case *types.Interface:
		if t.IsMethodSet() { // On one line, since another method breaks whoever implements it.
			return "interface{" + list(slices.Collect(t.Methods()), func(m *types.Func) string { return m.Name() + " " + a.text(m.Type()) }) + "}"
		}
	}
	return types.Unalias(t).String()
}

func (a *api) typeParameters(parameters *types.TypeParamList) string {
	if parameters.Len() == 0 {
		return ""
	}
	return "[" + list(slices.Collect(parameters.TypeParams()), func(p *types.TypeParam) string { return a.text(p.Constraint()) }) + "]"
}

func list[T any](items []T, text func(T) string) string {
	var texts []string
	for _, item := range items {
		texts = append(texts, text(item))
	}
	return strings.Join(texts, ", ")
}
