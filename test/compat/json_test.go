package compat

import (
	"cmp"
	"go/types"
	"reflect"
	"slices"
	"strings"
)

// jsonOf lists the path and the kind of every value that encoding/json writes for a type.
// within holds the types on the way to it, so that a recursive one ends.
func jsonOf(path string, t types.Type, within ...types.Type) []string {
	if slices.Contains(within, t) {
		return nil
	}
	within = append(within, t)
	for method, kind := range map[string]string{"MarshalJSON": "custom", "MarshalText": "string"} {
		if found, _, _ := types.LookupFieldOrMethod(t, true, nil, method); found != nil {
			return []string{path + ": " + kind}
		}
	}
	switch t := t.Underlying().(type) {
	case *types.Pointer:
		return jsonOf(path, t.Elem(), within...)
	case *types.Slice:
		return jsonOf(path+"[]", t.Elem(), within...)
	case *types.Array:
		return jsonOf(path+"[]", t.Elem(), within...)
	case *types.Map:
		return jsonOf(path+".*", t.Elem(), within...)
	case *types.Struct:
		return jsonOfFields(path, t, within)
	case *types.Basic:
		if t.Info()&types.IsInteger != 0 {
			return []string{path + ": integer"}
		}
	}
	return []string{path + ": " + t.Underlying().String()}
}

func jsonOfFields(path string, t *types.Struct, within []types.Type) (lines []string) {
	for i := range t.NumFields() {
		field := t.Field(i)
		name, options, _ := strings.Cut(reflect.StructTag(t.Tag(i)).Get("json"), ",")
		switch {
		case field.Embedded() && name == "":
			lines = append(lines, jsonOf(path, field.Type(), within...)...)
		case field.Exported() && name != "-":
			inner := path + "." + cmp.Or(name, field.Name())
			lines = append(lines, jsonOf(inner, field.Type(), within...)...)
			if !strings.Contains(options, "omit") {
				lines = append(lines, inner+": never left out")
			}
		}
	}
	return lines
}
