package linux

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"
)

// signature starts the VMCOREINFO text, which starts a page.
const signature = "OSRELEASE="

// coreInfo is a parsed VMCOREINFO text: what the kernel says of its own layout.
// Reading a value that is absent or out of range gives 0 and sets err.
type coreInfo struct {
	values map[string]string
	err    error
}

// textOf returns the complete lines at the start of a page.
func textOf(page []byte) string {
	text, _, _ := bytes.Cut(page, []byte{0})
	return string(text[:bytes.LastIndexByte(text, '\n')+1])
}

func parseCoreInfo(text string) *coreInfo {
	info := &coreInfo{values: make(map[string]string)}
	for line := range strings.SplitSeq(text, "\n") {
		if key, value, ok := strings.Cut(line, "="); ok {
			info.values[key] = value
		}
	}
	return info
}

func (c *coreInfo) release() string { return c.values["OSRELEASE"] }

// since reports whether the release is at least major.minor.
func (c *coreInfo) since(major, minor int) bool {
	var a, b int
	_, err := fmt.Sscanf(c.release(), "%d.%d", &a, &b)
	return err == nil && (a > major || a == major && b >= minor)
}

func (c *coreInfo) has(key string) bool {
	_, ok := c.values[key]
	return ok
}

func (c *coreInfo) reject(key string) uint64 {
	if c.err == nil {
		c.err = fmt.Errorf("its VMCOREINFO has no usable %s", key)
	}
	return 0
}

// symbol is the address of a kernel symbol.
func (c *coreInfo) symbol(name string) uint64 {
	key := "SYMBOL(" + name + ")"
	address, err := strconv.ParseUint(c.values[key], 16, 64)
	if err != nil {
		return c.reject(key)
	}
	return address
}

// number is a value in decimal, negative ones wrapping round, or in 0x form.
func (c *coreInfo) number(key string) uint64 {
	if n, err := strconv.ParseInt(c.values[key], 0, 64); err == nil {
		return uint64(n)
	}
	n, err := strconv.ParseUint(c.values[key], 0, 64)
	if err != nil {
		return c.reject(key)
	}
	return n
}

// numberOr is number for a key that some kernels lack.
func (c *coreInfo) numberOr(key string, absent uint64) uint64 {
	if !c.has(key) {
		return absent
	}
	return c.number(key)
}

// within is a number from low to high.
func (c *coreInfo) within(key string, low, high uint64) uint64 {
	n := c.number(key)
	if n < low || n > high {
		return c.reject(key)
	}
	return n
}

// offset is the place of a member, such as "zone.free_area", in its structure.
func (c *coreInfo) offset(member string) uint64 {
	return c.within("OFFSET("+member+")", 0, 1<<24)
}
