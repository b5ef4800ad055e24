//go:build !linux

package locator

func adviseRandomAccess([]uint64) {}
