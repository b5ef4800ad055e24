package transfer

import (
	"bytes"
	"context"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/fetch/fetchtest"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/storage"
	"ovc.example/ovc/internal/storage/storagetest"
)

func TestAnInterruptedPullResumesFromWhatIsIntact(t *testing.T) {
	eachStore(t, func(t *testing.T, fresh func(string) place) {
		p, o := fresh("resume"), storagetest.NewOverlay(t, 1, 40, nil)
		push(t, o.Write(t, t.TempDir(), "app.ovc"), p.write)
		home := t.TempDir()
		ctx, interrupt := context.WithCancel(t.Context())
		defer interrupt()
		_, err := Copy(ctx, p.from("app.ovc"), home, Options{Remote: quick, Progress: func(_ string, done, total int64) {
			if done > total/2 {
				interrupt()
			}
		}})
		wantError(t, err, context.Canceled)
		wantAbsent(t, filepath.Join(home, "app.ovc"))

		partial := filepath.Join(home, "."+storage.DigestName(o.Digest)+".partial")
		left, err := os.ReadFile(partial)
		must(t, err)
		left[o.Segments[10].Offset+5]++
		must(t, os.WriteFile(partial, append(left, "and more"...), 0o644))
		var fetched int64
		result, err := Copy(t.Context(), p.from("app.ovc"), home, Options{Remote: quick, Progress: func(_ string, done, _ int64) { fetched = done }})
		must(t, err)
		if want := o.Segments[10].Offset; result.Resumed != want || fetched != o.FileSize()-want {
			t.Errorf("it kept %d bytes and fetched %d, want to keep %d", result.Resumed, fetched, want)
		}
		wantChain(t, result.Location, o)
		wantAbsent(t, partial)
	})
}

func TestPullFetchesAgainWhatArrivesDamaged(t *testing.T) {
	o := storagetest.NewOverlay(t, 1, 5, nil)
	bad := slices.Clone(o.Bytes)
	bad[o.Segments[2].Offset]++
	server := fetchtest.Serve(t, bad)
	out := filepath.Join(t.TempDir(), "app.ovc")
	_, err := Copy(t.Context(), server.URL, out, Options{Remote: quick})
	wantError(t, err, format.ErrDamaged, server.URL, "segment 2")
	wantAbsent(t, out)

	server.Replace(o.Bytes)
	var spoiled atomic.Bool
	server.SetHook(func(w http.ResponseWriter, r *http.Request, asked image.Range) bool {
		if asked.End == o.FileSize() && spoiled.CompareAndSwap(false, true) {
			http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(bad))
			return true
		}
		return false
	})
	_, err = Copy(t.Context(), server.URL, out, Options{Remote: quick})
	must(t, err)
	wantChain(t, out, o)
	if !spoiled.Load() {
		t.Error("nothing arrived damaged")
	}
}

func TestForceMendsADamagedCopy(t *testing.T) {
	_, served := storagetest.S3(t)
	o := storagetest.NewOverlay(t, 1, 3, nil)
	good, local := o.Write(t, t.TempDir(), "app.ovc"), filepath.Join(t.TempDir(), "app.ovc")
	for location, file := range map[string]string{local: local, "s3://fleet/app.ovc": filepath.Join(served, "fleet", "app.ovc")} {
		push(t, good, location)
		bad := slices.Clone(o.Bytes)
		bad[len(bad)/2]++
		must(t, os.WriteFile(file, bad, 0o644))
		if location == local {
			_, err := tryPush(t.Context(), good, location, false)
			wantError(t, err, fs.ErrExist, "not an intact overlay")
		}
		_, err := tryPush(t.Context(), good, location, true)
		must(t, err)
		wantChain(t, location, o)
	}
}
