package transfer

import (
	"context"
	"errors"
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
		} else if _, local := remote.Path(to); local || j.Force { // Force is how a damaged copy is mended.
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
	there, err := j.store.Version(ctx, kept)
	if err != nil {
		return err
	}
	if there == storage.Absent {
		return j.store.Copy(ctx, location, version, kept)
	}
	twin, err := openOverlay(ctx, kept, format.DigestString(digest), Options{Remote: j.Remote})
	if err == nil {
		twin.Close()
	}
	return err
}
