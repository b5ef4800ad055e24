//go:build !linux

package locator

func (t *Table) allocate(count int64) { t.slots = make([]uint64, count) }
