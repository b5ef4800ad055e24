package s3

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/minio/minio-go/v7/pkg/credentials"

	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/web"
)

func TestAStuckRenewalHoldsUpOnlyThoseWithoutKeys(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		answers := make(chan string, 1)
		var running atomic.Int32
		k := keyring{retrieve: func(ctx context.Context) (credentials.Value, error) {
			running.Add(1)
			defer running.Add(-1)
			select {
			case id := <-answers:
				return credentials.Value{AccessKeyID: id, Expiration: time.Now().Add(time.Hour)}, nil
			case <-ctx.Done():
				return credentials.Value{}, ctx.Err()
			}
		}}
		check := func(giveUp error, want string, renewals int32) {
			t.Helper()
			ctx, cancel := context.WithTimeoutCause(t.Context(), time.Second, giveUp)
			defer cancel()
			keys, err := k.get(ctx)
			synctest.Wait()
			if keys.AccessKeyID != want || errors.Is(err, giveUp) != (want == "") || running.Load() != renewals {
				t.Fatalf("got %q (%v) and %d renewals, want %q and %d", keys.AccessKeyID, err, running.Load(), want, renewals)
			}
		}
		answers <- "first"
		check(context.Canceled, "first", 0)
		time.Sleep(40 * time.Minute)
		check(context.Canceled, "first", 1)
		check(context.Canceled, "first", 1)
		answers <- "second"
		synctest.Wait()
		check(context.Canceled, "second", 0)
		time.Sleep(2 * time.Hour)
		check(web.Stalled(time.Second), "", 1)
		check(context.Canceled, "", 0)
		answers <- "third"
		check(context.Canceled, "third", 0)
	})
}

func TestACredentialProcessEnds(t *testing.T) {
	testenv.Need(t, "sleep", "echo")
	if _, err := processKeys(t.Context(), "sleep 60", time.Millisecond); err == nil || !strings.Contains(err.Error(), "did not end within") {
		t.Errorf("a stuck one gives %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	time.AfterFunc(50*time.Millisecond, cancel)
	if _, err := processKeys(ctx, "sleep 60", time.Hour); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled one gives %v", err)
	}
	if _, err := processKeys(t.Context(), "echo test-secret", time.Hour); err == nil || strings.Contains(err.Error(), "test-secret") {
		t.Errorf("other output gives %v", err)
	}
	keys, err := processKeys(t.Context(), `echo {"AccessKeyId":"a","SecretAccessKey":"b","SessionToken":"c","Expiration":"2030-01-01T00:00:00Z"}`, time.Hour)
	if err != nil || keys.AccessKeyID+keys.SecretAccessKey+keys.SessionToken != "abc" || keys.Expiration.Year() != 2030 {
		t.Errorf("got %+v (%v)", keys, err)
	}
}
