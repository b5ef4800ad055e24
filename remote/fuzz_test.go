package remote

import (
	"bufio"
	"net/http"
	"strings"
	"testing"
)

// FuzzResponse takes the head of an answer to a request for a range.
func FuzzResponse(f *testing.F) {
	for _, seed := range []string{
		"206 OK\r\nContent-Range: bytes 5-9/20\r\nContent-Length: 5\r\nETag: W/\"a\"\r\nLast-Modified: Sat, 01 Jan 2000 00:00:00 GMT",
		"206 OK\r\nContent-Range: bytes 5-19/20\r\nTransfer-Encoding: chunked\r\nContent-Encoding: identity",
		"200 OK\r\nContent-Length: 20", "200 OK\r\nContent-Encoding: gzip", "416 No\r\nContent-Range: bytes */0",
	} {
		f.Add(seed, uint32(5))
	}
	f.Fuzz(func(t *testing.T, head string, asked uint32) {
		answer, err := http.ReadResponse(bufio.NewReader(strings.NewReader("HTTP/1.1 "+head+"\r\n\r\n")), nil)
		if err != nil {
			return
		}
		off := int64(asked)
		p, err := (&response{Response: answer}).describe(off)
		if err != nil || answer.StatusCode == http.StatusRequestedRangeNotSatisfiable {
			return
		}
		fits := off < p.end && p.end <= p.size && (answer.ContentLength < 0 || answer.ContentLength == p.end-off)
		if p.whole != (answer.StatusCode == http.StatusOK) || !p.whole && !fits || !p.matches(p.version) {
			t.Errorf("it is taken for %+v", p)
		}
	})
}
