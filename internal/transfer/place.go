package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"

	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/lineage"
	"ovc.example/ovc/internal/oci"
	"ovc.example/ovc/internal/storage"
	"ovc.example/ovc/remote"
)

// maxIdleConflicts is how many conflicts are borne after which the location looks as before.
const maxIdleConflicts = 5

// takenError is an fs.ErrExist that says what a location holds.
type takenError string

func (held takenError) Error() string {
	return "it already exists and holds " + string(held) + "; choose another name or pass --force"
}
func (takenError) Unwrap() error { return fs.ErrExist }

// holding is what a destination was seen to hold.
type holding struct {
	version storage.Version
	same    bool           // it is the overlay to be put there
	other   *format.Digest // it is this other overlay
}

// readsWhole reports whether what is at a destination is judged by all its bytes, and
// not by its index and size. Force is how a damaged copy is mended.
func (j *job) readsWhole(to string) bool {
	_, local := remote.Path(to)
	return local || j.Force
}

// examine looks at a destination, and refuses one that may not be written.
func (j *job) examine(ctx context.Context, to string, digest format.Digest) (h holding, err error) {
	if h.version, err = j.store.Version(ctx, to); err != nil || h.version == storage.Absent {
		return h, about(to, err)
	}
	held := "something that is not an intact overlay"
	there, err := openOverlay(ctx, to, "", Options{Remote: j.Remote})
	if err == nil {
		defer there.Close()
		if there.Index.Digest != digest {
			h.other, held = &there.Index.Digest, "another overlay, "+format.DigestString(there.Index.Digest)
		} else if j.readsWhole(to) {
			err = there.send(ctx, io.Discard, 0)
		}
		h.same = h.other == nil && err == nil
	}
	switch {
	case err != nil && !errors.Is(err, format.ErrDamaged) && !errors.Is(err, oci.ErrOtherArtifact):
		return h, err
	case !h.same && !j.Force:
		return h, about(to, takenError(held))
	}
	return h, nil
}

// place puts an overlay at a destination that was examined. When someone else
// writes there first, it looks again.
func (j *job) place(ctx context.Context, source *overlay, to string, h holding) (placed Placed, err error) {
	placed = placedAt(to, source.Index)
	for idle := 0; !h.same; {
		if h.other != nil {
			placed.Kept = remote.Redact(lineage.ByDigest(to, *h.other))
			err = j.keep(ctx, to, h.version, *h.other)
		}
		if err == nil {
			err = j.store.Put(ctx, to, h.version, source)
			// A later forced push has replaced this one. If both tried again, they could take turns for ever.
			if errors.Is(err, storage.ErrOvertaken) && h.version != storage.Absent {
				err = nil
			}
		}
		if !errors.Is(err, storage.ErrConflict) || idle == maxIdleConflicts {
			placed.Copied, placed.Resumed = true, source.resumed
			return placed, about(to, err)
		}
		before := h.version
		if h, err = j.examine(ctx, to, source.Index.Digest); err != nil {
			return placed, err
		}
		if h.version == before {
			idle++
		}
	}
	return placed, nil
}

// keep gives the overlay at a location its digest name too, where its children will find it.
func (j *job) keep(ctx context.Context, location string, version storage.Version, digest format.Digest) error {
	kept := lineage.ByDigest(location, digest)
	if storage.Name(location) == storage.DigestName(digest) || location == kept {
		return errors.New("this name is kept for the overlay that has it, which others may descend from; choose another")
	}
	if storage.InRegistry(kept) { // Two tags of one manifest are one copy.
		if there, err := j.store.Version(ctx, kept); err != nil || there == version {
			return err
		}
	}
	twin, err := j.examine(ctx, kept, digest)
	switch {
	case err != nil || twin.same:
		return err
	case twin.version == storage.Absent:
		return j.store.Copy(ctx, location, version, kept)
	case twin.other != nil:
		return fmt.Errorf("what it holds cannot be kept, since %s holds another overlay; move that away", remote.Redact(kept))
	}
	named, err := openOverlay(ctx, location, "", Options{Remote: j.Remote})
	if err == nil {
		defer named.Close()
		if named.Index.Digest != digest {
			return storage.ErrConflict
		}
		err = j.store.Put(ctx, kept, twin.version, named)
	}
	if errors.Is(err, format.ErrDamaged) {
		// Each may have what the other lacks.
		return sourceError{fmt.Errorf("%w; so it cannot mend its damaged copy %s; remove that, or choose another name", err, remote.Redact(kept))}
	}
	return err
}
