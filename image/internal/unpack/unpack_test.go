package unpack

import (
	"bytes"
	"errors"
	"io"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"ovc.example/ovc/internal/testenv"
)

// sink is a file in memory that counts the bytes written to it.
type sink struct {
	content []byte
	written int
}

func (s *sink) grow(size int) {
	s.content = append(s.content, make([]byte, max(0, size-len(s.content)))...)
}

func (s *sink) WriteAt(p []byte, off int64) (int, error) {
	s.grow(int(off) + len(p))
	s.written += len(p)
	return copy(s.content[off:], p), nil
}

func unpacked(packed []byte, limit int64) (*sink, error) {
	var s sink
	size, err := Sparse(&s, bytes.NewReader(packed), Detect(packed), limit)
	s.grow(int(size))
	return &s, err
}

func pack(t testing.TB, command string, content []byte) []byte {
	t.Helper()
	words := strings.Fields(command)
	return []byte(testenv.RunInput(t, content, words[0], words[1:]...))
}

var (
	tools = []string{"gzip", "xz -0", "zstd"}
	text  = bytes.Repeat([]byte("\xe8call\x00\x00 and so on"), 100)
)

func TestAgreesWithTheTools(t *testing.T) {
	content := slices.Concat(text, make([]byte, 2*bufferSize), text, make([]byte, 3*holeSize+1))
	const skippable = "\x5e\x2a\x4d\x18\x03\x00\x00\x00abc"
	for _, c := range []struct{ command, before, between, after string }{
		{command: "gzip", after: "\x00\x00\x00"},
		{command: "xz -0 --block-size=300k --check=sha256", between: "\x00\x00\x00\x00", after: "\x00\x00\x00\x00"},
		{command: "xz -0 -T2 --block-size=1M --check=crc32"},
		{command: "xz --x86 --lzma2=preset=0"},
		{command: "xz --delta --arm --lzma2=preset=0 --check=none"},
		{command: "zstd --long=24", before: skippable, between: skippable, after: skippable},
		{command: "pzstd -1 -p 1 -c"},
	} {
		member := string(pack(t, c.command, content))
		got, err := unpacked([]byte(c.before+member+c.between+string(pack(t, c.command, nil))+member+c.after), 1<<30)
		if err != nil || !bytes.Equal(got.content, slices.Concat(content, content)) || got.written > 8*holeSize {
			t.Errorf("%s: %d bytes, %d of them written, %v", c.command, len(got.content), got.written, err)
		}
	}
}

func TestEveryCutIsAnError(t *testing.T) {
	for _, command := range tools {
		member := pack(t, command, text)
		both := slices.Concat(member, member)
		for cut := MagicLength; cut < len(both); cut++ {
			if _, err := unpacked(both[:cut], 1<<12); cut != len(member) && !errors.Is(err, ErrDamaged) {
				t.Errorf("%s, cut at %d of %d: %v", command, cut, len(both), err)
			}
		}
		if _, err := unpacked(append(member, "and then some text"...), 1<<12); !errors.Is(err, ErrDamaged) {
			t.Errorf("%s with a tail: %v", command, err)
		}
	}
}

func TestNoFlipGivesOtherContent(t *testing.T) {
	for _, command := range tools {
		packed := pack(t, command, text)
		for i := MagicLength; i < len(packed); i++ {
			packed[i] ^= 4
			if got, err := unpacked(packed, 1<<12); err == nil && !bytes.Equal(got.content, text) {
				t.Errorf("%s: a flip at %d went unnoticed", command, i)
			}
			packed[i] ^= 4
		}
	}
}

func TestLimits(t *testing.T) {
	for _, command := range tools {
		packed := pack(t, command, text)
		if _, err := unpacked(packed, int64(len(text))); err != nil {
			t.Errorf("%s at the limit: %v", command, err)
		}
		if _, err := unpacked(packed, int64(len(text))-1); !errors.Is(err, ErrTooLarge) {
			t.Errorf("%s past the limit: %v", command, err)
		}
	}
	for name, c := range map[string]struct {
		packed []byte
		want   error
	}{
		"xz dictionary": {pack(t, "xz --lzma2=dict=192MiB,mf=hc3", text), ErrUnsupported},
		"zstd window":   {[]byte("\x28\xb5\x2f\xfd\x00\x90\x01\x00\x00"), ErrUnsupported},
		"zstd size":     {[]byte("\x28\xb5\x2f\xfd\xc0\x00\x00\x00\x00\x00\x00\x00\x01\x00\x01\x00\x00"), ErrTooLarge},
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := unpacked(c.packed, 1<<40)
		runtime.ReadMemStats(&after)
		if used := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, c.want) || used > 8<<20 {
			t.Errorf("%s: %v after allocating %d bytes", name, err, used)
		}
	}
}

func TestReadErrorsAreNotCalledDamage(t *testing.T) {
	failure := errors.New("bad sector")
	for _, command := range tools {
		packed := pack(t, command, text)
		for _, cut := range []int{0, len(packed) / 2, len(packed)} {
			src := io.MultiReader(bytes.NewReader(packed[:cut]), iotest.ErrReader(failure))
			if _, err := Sparse(&sink{}, src, Detect(packed), 1<<12); err != failure {
				t.Errorf("%s, failing at %d: %v", command, cut, err)
			}
		}
	}
}

func FuzzSparse(f *testing.F) {
	for _, command := range append(tools, "xz --x86 --lzma2=preset=0", "pzstd -c") {
		f.Add(pack(f, command, text))
	}
	f.Fuzz(func(t *testing.T, packed []byte) {
		const limit = 64 << 10
		got, err := unpacked(packed, limit)
		named := err == nil || errors.Is(err, ErrDamaged) || errors.Is(err, ErrUnsupported) || errors.Is(err, ErrTooLarge)
		if len(got.content) > limit || !named {
			t.Fatalf("%d bytes, %v", len(got.content), err)
		}
	})
}
