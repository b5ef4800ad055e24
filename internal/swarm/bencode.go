package swarm

import (
	"bytes"
	"errors"
	"strconv"

	"github.com/anacrolix/torrent/bencode"
)

const (
	maxNesting = 16
	maxValues  = 1 << 16
)

var errBencode = errors.New("bad bencoding")

// decode unmarshals untrusted bytes. It looks them over first, since the library
// recurses without limit and allocates whatever length a string claims.
func decode[T any](data []byte, value *T) error {
	depth := 0
	for rest, values := data, 0; len(rest) > 0; values++ {
		switch rest[0] {
		case 'd', 'l':
			depth, rest = depth+1, rest[1:]
		case 'e':
			depth, rest = depth-1, rest[1:]
		case 'i':
			_, rest, _ = bytes.Cut(rest, []byte("e"))
		default:
			digits, text, _ := bytes.Cut(rest, []byte(":"))
			length, err := strconv.ParseUint(string(digits), 10, 31)
			if err != nil || int(length) > len(text) {
				return errBencode
			}
			rest = text[length:]
		}
		if depth < 0 || depth > maxNesting || values > maxValues {
			return errBencode
		}
	}
	if depth != 0 || !bytes.HasPrefix(data, []byte("d")) {
		return errBencode
	}
	return bencode.Unmarshal(data, value)
}
