package linux

import (
	"errors"
	"fmt"

	"ovc.example/ovc/memscan/internal/btf"
	"ovc.example/ovc/memscan/internal/kallsyms"
	"ovc.example/ovc/memscan/internal/paging"
)

const (
	maxSymbols = 1 << 21
	maxTable   = 32 << 20 // bytes of symbol names, or of BTF
)

// symbols holds the addresses of the kernel variables that VMCOREINFO omits.
type symbols map[string]uint64

func readSymbols(space *paging.Space, info *coreInfo) (symbols, error) {
	const tokenIndexSize = 2 * 256
	own := &coreInfo{values: info.values} // a key that is missing here is no fault of the text
	names, offsets := own.symbol("kallsyms_names"), own.symbol("kallsyms_offsets")
	tokens, tokenIndex := own.symbol("kallsyms_token_table"), own.symbol("kallsyms_token_index")
	c := space.Cursor()
	count := uint64(c.U32(own.symbol("kallsyms_num_syms")))
	table := kallsyms.Table{Base: c.U64(own.symbol("kallsyms_relative_base"))}
	if own.err != nil || c.Err != nil || count > maxSymbols {
		return nil, errors.New("the kernel's VMCOREINFO does not locate its symbols")
	}
	// Sizes are not recorded, but names come before tokens and those before their index.
	var errs [4]error
	table.Names, errs[0] = load(space, names, tokens-names)
	table.Tokens, errs[1] = load(space, tokens, tokenIndex-tokens)
	table.TokenIndex, errs[2] = load(space, tokenIndex, tokenIndexSize)
	table.Offsets, errs[3] = load(space, offsets, 4*count)
	if errors.Join(errs[:]...) != nil {
		return nil, errors.New("the kernel's symbol table cannot be read")
	}
	return table.Lookup(own.symbol(kallsyms.Anchor),
		"__start_BTF", "__stop_BTF", "__per_cpu_offset", "nr_cpu_ids", "system_state")
}

func load(space *paging.Space, address, size uint64) ([]byte, error) {
	if size > maxTable {
		return nil, fmt.Errorf("a table claims %d bytes", size)
	}
	data := make([]byte, size)
	return data, space.ReadBulk(data, address)
}

// field names a member of a kernel structure, as a path for btf.Spec.Field.
type field string

const (
	zonePageset  field = "zone.per_cpu_pageset"
	pagesetLists field = "per_cpu_pages.lists"
	pagesetCount field = "per_cpu_pages.count"

	slabCache field = "slab.slab_cache"
	cacheName field = "kmem_cache.name"
	cacheSize field = "kmem_cache.size"

	mappingHost  field = "address_space.host"
	inodeAliases field = "inode.i_dentry"
	dentryAlias  field = "dentry.d_u.d_alias"
	dentryName   field = "dentry.d_name.name"

	anonTree  field = "anon_vma.rb_root.rb_root.rb_node"
	chainNode field = "anon_vma_chain.rb"
	chainArea field = "anon_vma_chain.vma"
	areaMM    field = "vm_area_struct.vm_mm"
	mmOwner   field = "mm_struct.owner"
	taskName  field = "task_struct.comm"

	bufferNext  field = "buffer_head.b_this_page"
	bufferPage  field = "buffer_head.b_page"
	bufferBlock field = "buffer_head.b_blocknr"
	bufferSize  field = "buffer_head.b_size"
	bufferUsers field = "buffer_head.b_count"
)

var allFields = []field{
	zonePageset, pagesetLists, pagesetCount, slabCache, cacheName, cacheSize,
	mappingHost, inodeAliases, dentryAlias, dentryName,
	anonTree, chainNode, chainArea, areaMM, mmOwner, taskName,
	bufferNext, bufferPage, bufferBlock, bufferSize, bufferUsers,
}

// fields holds those of allFields that the kernel's BTF has.
type fields map[field]btf.Field

func (f fields) at(name field) uint64 { return f[name].Offset }

func (f fields) has(names ...field) bool {
	for _, name := range names {
		if _, ok := f[name]; !ok {
			return false
		}
	}
	return true
}

func readFields(space *paging.Space, info *coreInfo, symbols symbols) (fields, error) {
	start, ok := symbols["__start_BTF"]
	if !ok {
		return nil, errors.New("the kernel has no BTF, or its symbols do not locate it")
	}
	data, err := load(space, start, symbols["__stop_BTF"]-start)
	if err != nil {
		return nil, fmt.Errorf("the kernel's BTF cannot be read: %w", err)
	}
	spec, err := btf.Parse(data)
	if err != nil {
		return nil, err
	}
	for _, known := range []string{"zone.free_area", "zone.spanned_pages", "page.mapping"} {
		if f, ok := spec.Field(known); !ok || f.Offset != info.offset(known) {
			return nil, fmt.Errorf("the kernel's BTF and VMCOREINFO disagree on %s", known)
		}
	}
	found := make(fields)
	for _, name := range allFields {
		if f, ok := spec.Field(string(name)); ok {
			found[name] = f
		}
	}
	return found, nil
}
