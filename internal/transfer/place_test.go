package transfer

import (
	"context"
	"errors"
	"path/filepath"
	"testing"

	"ovc.example/ovc/internal/storage"
)

// overtaken is a store in which a rival replaces every write.
type overtaken struct{ storage.Store }

func (overtaken) Put(context.Context, string, storage.Version, storage.Content) error {
	return storage.ErrOvertaken
}

func TestAnOvertakenPushIsDoneOnlyIfItReplacedSomething(t *testing.T) {
	dir, _ := family(t)
	source, err := openOverlay(t.Context(), filepath.Join(dir, "app.ovc"), "", Options{})
	must(t, err)
	defer source.Close()
	for name, want := range map[string]error{"friday.ovc": nil, "new.ovc": storage.ErrConflict} {
		to := filepath.Join(dir, name)
		j := &job{Options{Force: true}, overtaken{storage.For(to, quick)}}
		held, err := j.examine(t.Context(), to, source.Index.Digest)
		must(t, err)
		if _, err := j.place(t.Context(), source, to, held); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", name, err, want)
		}
	}
}
