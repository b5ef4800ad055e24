package filter

func subtractRows(dst, src []byte, stride int) {
	for i := copy(dst, src[:min(stride, len(src))]); i < len(src); i++ {
		dst[i] = src[i] - src[i-stride]
	}
}

func addRows(dst, src []byte, stride int) {
	for i := copy(dst, src[:min(stride, len(src))]); i < len(src); i++ {
		dst[i] = src[i] + dst[i-stride]
	}
}

func toColumns(dst, src []byte, stride int, steps bool) {
	next := 0
	for column := range min(stride, len(src)) {
		var above byte
		for i := column; i < len(src); i += stride {
			dst[next] = src[i] - above
			if next++; steps {
				above = src[i]
			}
		}
	}
}

func fromColumns(dst, src []byte, stride int, steps bool) {
	next := 0
	for column := range min(stride, len(src)) {
		var above byte
		for i := column; i < len(src); i += stride {
			dst[i] = src[next] + above
			if next++; steps {
				above = dst[i]
			}
		}
	}
}
