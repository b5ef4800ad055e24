package remote

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"

	"ovc.example/ovc/internal/web"
)

// What is left of a body is read, within these limits, to keep its connection.
const (
	drainBytes = 16 << 10
	drainLimit = 100 * time.Millisecond
)

var errCutShort = web.Transient(errors.New("the server cut its answer short"))

// response is an answer whose body is guarded against stalls. It is freed by
// cancel, by finish, or by the end of the request's context.
type response struct {
	*http.Response
	client *client
	cancel context.CancelFunc
	stall  *time.Timer
}

// Read counts only its own waiting as a stall, so its caller may be slow. It
// returns io.EOF at the proper end of the body, and transient errors otherwise.
func (r *response) Read(p []byte) (int, error) {
	r.stall.Reset(r.client.stallTimeout)
	n, err := r.Body.Read(p)
	stalled := !r.stall.Stop()
	r.client.fetched.Add(int64(n))
	if err == nil || errors.Is(err, io.EOF) {
		return n, err
	}
	return n, r.client.unlessStalled(web.NetworkError(err), stalled)
}

// readSome reads at least one byte of a body that must have more, or fails.
func (r *response) readSome(p []byte) (int, error) {
	n, err := io.ReadAtLeast(r, p, 1)
	if errors.Is(err, io.EOF) {
		err = errCutShort
	}
	return n, err
}

func (r *response) finish() {
	r.stall.Reset(drainLimit)
	_, _ = io.CopyN(io.Discard, r.Body, drainBytes) // A failure costs only the connection.
	r.stall.Stop()
	r.cancel()
}

// version tells one file from another at the same URL.
type version struct {
	size     int64 // -1 when the server does not say
	etag     string
	modified string
}

// matches compares what both sides know.
func (v version) matches(other version) bool {
	switch {
	case v.size >= 0 && other.size >= 0 && v.size != other.size:
		return false
	case v.etag != "" && other.etag != "":
		return v.etag == other.etag
	}
	return v.modified == "" || other.modified == "" || v.modified == other.modified
}

// part is what a response holds.
type part struct {
	version
	whole bool  // the server ignored the range
	end   int64 // of the range, otherwise
}

// describe checks the headers of a response to a request for a range at off.
func (r *response) describe(off int64) (part, error) {
	p := part{version: version{
		size:     r.ContentLength,
		etag:     strings.TrimPrefix(r.Header.Get("ETag"), "W/"),
		modified: r.Header.Get("Last-Modified"),
	}}
	if r.StatusCode == http.StatusRequestedRangeNotSatisfiable {
		// The file ends at off or before. Only an empty one may, for no other is asked past its end.
		p.size = 0
		return p, nil
	}
	if encoding := r.Header.Get("Content-Encoding"); encoding != "" && !strings.EqualFold(encoding, "identity") {
		return p, errors.New("the server compresses the file in transit although asked not to; serve it with no Content-Encoding")
	}
	if p.whole = r.StatusCode == http.StatusOK; p.whole {
		return p, nil
	}
	start, end, size, ok := parseContentRange(r.Header.Get("Content-Range"))
	if !ok || start != off || r.ContentLength >= 0 && r.ContentLength != end-start {
		return p, fmt.Errorf("the server answered a request for the bytes at %d with a wrong Content-Range; download the file and use the copy", off)
	}
	p.size, p.end = size, end
	return p, nil
}

var contentRange = regexp.MustCompile(`^bytes (\d+)-(\d+)/(\d+)$`)

func parseContentRange(value string) (start, end, size int64, ok bool) {
	match := contentRange.FindStringSubmatch(value)
	if match == nil {
		return 0, 0, 0, false
	}
	start, errStart := strconv.ParseInt(match[1], 10, 64)
	last, errLast := strconv.ParseInt(match[2], 10, 64)
	size, errSize := strconv.ParseInt(match[3], 10, 64)
	return start, last + 1, size, errors.Join(errStart, errLast, errSize) == nil && start <= last && last < size
}
