package btf

import (
	"encoding/binary"
	"testing"

	cilium "github.com/cilium/ebpf/btf"
)

// sample is BTF from an encoder that this project did not write.
func sample(t testing.TB) []byte {
	long := &cilium.Int{Name: "long", Size: 8}
	pair := &cilium.Struct{Name: "pair", Size: 16, Members: []cilium.Member{{Name: "a", Type: long}, {Name: "b", Type: long, Offset: 64}}}
	inner := &cilium.Union{Size: 16, Members: []cilium.Member{{Name: "pair", Type: &cilium.Const{Type: &cilium.Typedef{Name: "pair_t", Type: pair}}}}}
	proto := &cilium.FuncProto{Return: long, Params: []cilium.FuncParam{{Name: "x", Type: long}}}
	builder, err := cilium.NewBuilder([]cilium.Type{
		&cilium.Enum{Name: "small", Size: 4, Values: []cilium.EnumValue{{Name: "one", Value: 1}}},
		&cilium.Enum{Name: "large", Size: 8, Values: []cilium.EnumValue{{Name: "huge", Value: 1 << 40}}},
		&cilium.Func{Name: "f", Type: proto},
		&cilium.Datasec{Name: "data", Size: 8, Vars: []cilium.VarSecinfo{{Type: &cilium.Var{Name: "v", Type: long}, Size: 8}}},
		&cilium.Struct{Name: "outer", Size: 64, Members: []cilium.Member{
			{Name: "bits", Type: long, BitfieldSize: 3},
			{Type: inner, Offset: 64},
			{Name: "list", Type: &cilium.Array{Index: long, Type: long, Nelems: 5}, Offset: 192},
		}},
		&cilium.Struct{Name: "pair", Size: 24, Members: []cilium.Member{{Name: "a", Type: long}, {Name: "b", Type: long, Offset: 128}}},
	}, nil)
	if err != nil {
		t.Fatal(err)
	}
	data, err := builder.Marshal(nil, &cilium.MarshalOptions{Order: binary.LittleEndian})
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestField(t *testing.T) {
	data := sample(t)
	spec, err := Parse(data)
	if err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]Field{"outer.pair.b": {Offset: 16}, "outer.list": {Offset: 24, Length: 5}, "pair.a": {}} {
		if got, ok := spec.Field(path); !ok || got != want {
			t.Errorf("%s is %+v, %v; want %+v", path, got, ok, want)
		}
	}
	// The two structures named pair disagree on b.
	for _, path := range []string{"pair.b", "outer.bits", "outer.lis", "outer.list.a", "oute.list", "outer"} {
		if got, ok := spec.Field(path); ok {
			t.Errorf("%s is %+v", path, got)
		}
	}
	for n := range len(data) {
		if _, err := Parse(data[:n]); err == nil {
			t.Errorf("the first %d bytes passed", n)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample(f), "outer.pair.b")
	f.Fuzz(func(t *testing.T, data []byte, path string) {
		spec, err := Parse(data)
		if err != nil {
			return
		}
		if field, ok := spec.Field(path); !ok && field != (Field{}) {
			t.Errorf("a missing field is %+v", field)
		}
	})
}
