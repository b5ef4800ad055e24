package image

import "fmt"

func (f *File) decode(file *rawFile, format string, _ Options) (Image, error) {
	if format == formatRaw {
		return file, nil
	}
	return nil, fmt.Errorf("%s: qcow2 cannot be read yet; %s", file.path, convertHint(file.path, format))
}
