package match

import (
	"os"
	"strconv"
)

func Env(name string, d int) int {
	if v, err := strconv.Atoi(os.Getenv(name)); err == nil {
		return v
	}
	return d
}

var T = struct {
	Spacing, MinScore, MinStore, DiffCost, DiffFlat, Drop, ChunkCost, ChunkMin, Dict, DictVotes, BaseSlots, StoreSlots, SkipRecords int
	W3, W4                                                                                                                          uint64
}{Env("SPACING", 64), Env("MINSCORE", 64), Env("MINSTORE", 64), Env("DIFFCOST", 3), Env("DIFFFLAT", 2), Env("DROP", 64), Env("CHUNKCOST", 2), Env("CHUNKMIN", 0), Env("DICT", 64), Env("DICTVOTES", 2), Env("BASESLOTS", 8), Env("STORESLOTS", 12), Env("SKIPREC", 1),
	uint64(Env("W3", -1)), uint64(Env("W4", -1))}
