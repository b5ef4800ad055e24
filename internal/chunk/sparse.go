package chunk

import "io"

// WriteSparse writes data to a range that is still zeros, and leaves its chunks
// of zeros as holes. So it may not extend a file to the end of data.
func WriteSparse(w io.WriterAt, data []byte, off int64) error {
	start := 0
	for at := 0; at < len(data); {
		end := min(at+Size-int((off+int64(at))%Size), len(data))
		if Zero(data[at:end]) {
			if _, err := w.WriteAt(data[start:at], off+int64(start)); err != nil {
				return err
			}
			start = end
		}
		at = end
	}
	_, err := w.WriteAt(data[start:], off+int64(start))
	return err
}
