package catalog

import (
	"encoding/binary"
	"errors"
	"io"
	"os"

	bolt "go.etcd.io/bbolt"
)

// The layout of bbolt's pages, which is in the machine's byte order.
const (
	pageHeaderSize, elementSize, bucketHeaderSize = 16, 16, 16

	metaPages    = 2
	metaFreeList = pageHeaderSize + 32 // where a meta page names the list of free pages

	branchPage, leafPage, freeListPage = 0x01, 0x02, 0x10
	bucketElement                      = 0x01
	longFreeList                       = 0xffff // a count that stands for the one after the header
)

// maxDepth is far above the depth of a tree of maxSerial records.
const maxDepth = 64

var (
	order = binary.NativeEndian

	errPages = errors.New("its pages do not form a tree")
)

// checkPages fails unless each page is reached at most once, from the root or as a free
// one, and holds all that it points to. bbolt takes that on trust: it follows a loop for
// ever, allocates whatever a length says, and writes over a live page that is listed as
// free. Its own check has the first two faults. Of errors, only a *fs.PathError is not damage.
func checkPages(tx *bolt.Tx, file *os.File) error {
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if tx.Size() < 0 || tx.Size() > info.Size() {
		return errors.New("it is cut short")
	}
	w := pageWalk{file: file, pageSize: int64(tx.DB().Info().PageSize)}
	w.seen = make([]bool, tx.Size()/w.pageSize)
	if err := w.claim(0, metaPages); err != nil {
		return err
	}
	if err := w.tree(uint64(tx.Cursor().Bucket().Root()), 0); err != nil {
		return err
	}
	freeList, err := page{file, int64(tx.ID()%metaPages) * w.pageSize, w.pageSize}.read(metaFreeList, 8)
	if err != nil {
		return err
	}
	return w.freeList(order.Uint64(freeList))
}

// page is a page with its overflow, or a small bucket that lies inside its parent.
type page struct {
	file        io.ReaderAt
	start, size int64
}

func (p page) read(off, length int64) ([]byte, error) {
	if off+length > p.size {
		return nil, errPages
	}
	data := make([]byte, length)
	_, err := p.file.ReadAt(data, p.start+off)
	return data, err
}

func (p page) header() (kind uint16, count, overflow int64, err error) {
	h, err := p.read(0, pageHeaderSize)
	if err != nil {
		return 0, 0, 0, err
	}
	return order.Uint16(h[8:]), int64(order.Uint16(h[10:])), int64(order.Uint32(h[12:])), nil
}

type pageWalk struct {
	file     io.ReaderAt
	pageSize int64
	seen     []bool
}

func (w *pageWalk) claim(first uint64, count int64) error {
	for id := first; id-first < uint64(count); id++ {
		if id >= uint64(len(w.seen)) || w.seen[id] {
			return errPages
		}
		w.seen[id] = true
	}
	return nil
}

// take claims a page that is in use, and its overflow.
func (w *pageWalk) take(id uint64) (page, error) {
	p := page{w.file, int64(id) * w.pageSize, w.pageSize}
	if err := w.claim(id, 1); err != nil {
		return p, err
	}
	own, err := p.read(0, 8)
	if err != nil {
		return p, err
	} else if order.Uint64(own) != id {
		return p, errPages
	}
	_, _, overflow, err := p.header()
	if err != nil {
		return p, err
	}
	p.size += overflow * w.pageSize
	return p, w.claim(id+1, overflow)
}

func (w *pageWalk) tree(id uint64, depth int) error {
	p, err := w.take(id)
	if err != nil {
		return err
	}
	return w.node(p, depth, false)
}

func (w *pageWalk) node(p page, depth int, inline bool) error {
	kind, count, _, err := p.header()
	if err != nil {
		return err
	}
	branch := kind == branchPage && count > 0 && !inline
	if depth > maxDepth || !branch && kind != leafPage {
		return errPages
	}
	elements, err := p.read(pageHeaderSize, count*elementSize)
	if err != nil {
		return err
	}
	end := pageHeaderSize + count*elementSize // of the keys and values so far
	for i := range count {
		e := elements[i*elementSize:]
		field := func(n int) int64 { return int64(order.Uint32(e[4*n:])) }
		flags, distance, keySize, valueSize := field(0), field(1), field(2), field(3)
		if branch {
			flags, distance, keySize, valueSize = 0, field(0), field(1), 0
		}
		key := pageHeaderSize + i*elementSize + distance
		if key < end || key+keySize+valueSize > p.size {
			return errPages
		}
		end = key + keySize + valueSize
		switch {
		case branch:
			err = w.tree(order.Uint64(e[8:]), depth+1)
		case flags&bucketElement != 0:
			err = w.bucket(page{p.file, p.start + key + keySize, valueSize}, depth+1)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (w *pageWalk) bucket(value page, depth int) error {
	header, err := value.read(0, bucketHeaderSize)
	if err != nil {
		return err
	}
	if root := order.Uint64(header); root != 0 {
		return w.tree(root, depth)
	}
	return w.node(page{value.file, value.start + bucketHeaderSize, value.size - bucketHeaderSize}, depth, true)
}

func (w *pageWalk) freeList(id uint64) error {
	p, err := w.take(id)
	if err != nil {
		return err
	}
	kind, count, _, err := p.header()
	if err != nil {
		return err
	} else if kind != freeListPage {
		return errPages
	}
	off := int64(pageHeaderSize)
	if count == longFreeList {
		long, err := p.read(off, 8)
		if err != nil {
			return err
		}
		count, off = int64(min(order.Uint64(long), uint64(p.size))), off+8
	}
	ids, err := p.read(off, 8*count)
	for i := 0; i < len(ids) && err == nil; i += 8 {
		err = w.claim(order.Uint64(ids[i:]), 1)
	}
	return err
}
