//go:build !amd64 || purego

package match

func selectAnchors(flags []uint64, data []byte, mask byte) { selectPortably(flags, data, mask) }
