package memscan_test

import (
	"encoding/binary"
	"fmt"
	"testing"

	"ovc.example/ovc/memscan"
)

// In each guest, tables whose entries all lead to one place multiply the work.
func TestWorkIsBounded(t *testing.T) {
	const reason = "far more reading"
	t.Run("Linux", func(t *testing.T) {
		const nodes, cpus, table = 4096, 500, 0xffffff0000000000
		g := linuxGuest{}.build(t)
		g.editText(g.textAt, "PAGESIZE", fmt.Sprintf("SYMBOL(node_data)=%x\nLENGTH(node_data)=%d\nPAGESIZE", uint64(table), nodes))
		for i := range uint64(nodes) {
			g.put(table+8*i, g.zone)
		}
		g.put(g.state+8, cpus)
		for cpu := range uint64(cpus) {
			g.put(g.state+16+8*cpu, g.get(g.state+16))
		}
		wantFree(t, scan(t, g.ram, memscan.Options{}), nil, reason)
	})
	t.Run("Windows", func(t *testing.T) {
		g := windows10.build(0, nil)
		top := g.ram[g.root:][:4096]
		entry := binary.LittleEndian.Uint64(top[8*(g.database>>39%512):])
		for i := uint64(256); i < 512; i++ {
			if i != g.tables>>39%512 {
				binary.LittleEndian.PutUint64(top[8*i:], entry)
			}
		}
		below := g.ram[entry&^3:][:4096]
		for i := range 512 {
			copy(below[8*i:], below[:8])
		}
		wantFree(t, scan(t, g.ram, memscan.Options{}), nil, reason)
	})
}
