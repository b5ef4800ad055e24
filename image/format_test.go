package image_test

import (
	"os"
	"strings"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

// TestRefusalsNameAWorkingCommand runs the command that each refusal suggests.
func TestRefusalsNameAWorkingCommand(t *testing.T) {
	const secret = "--object secret,id=k,file=PASSWORD_FILE "
	for name, c := range map[string]struct{ make, says string }{
		"qed":              {"qemu-img convert -O qed raw made", "QED"},
		"qed in xz":        {"qemu-img convert -O qed raw qed && xz -0 < qed > made", "QED"},
		"qcow":             {"qemu-img convert -O qcow raw made", "version 1"},
		"parallels":        {"qemu-img convert -O parallels raw made", "Parallels"},
		"vmdk child":       {"qemu-img convert -O vmdk raw parent && qemu-img create -f vmdk -b parent -F vmdk made", "parent"},
		"vmdk split child": {"qemu-img convert -O vmdk raw parent && qemu-img create -f vmdk -o subformat=twoGbMaxExtentSparse -b parent -F vmdk made", "parent"},
		"bzip2":            {"bzip2 < raw > made", "bzip2"},
		"lz4":              {"lz4 < raw > made", "lz4"},
		"lzma":             {"xz --format=lzma < raw > made", "lzma"},
		"lzma, 256 KiB":    {"xz --format=lzma -0 < raw > made", "lzma"},
		"lzma, unusual":    {"xz --format=lzma --lzma1=dict=96KiB,lc=0,lp=2,pb=0 < raw > made", "lzma"},
		"nested":           {"zstd < raw | gzip > made", "zstd inside gzip"},
		"zstd window":      {"zstd --long=28 < raw > made", "128 MiB"},
		"ova":              {"mv raw converted.img && tar -cf made converted.img && rm converted.img", "OVA"},
		"tar in gzip":      {"mv raw converted.img && tar -czf made converted.img && rm converted.img", "tar"},
		"encrypted":        {"qemu-img convert " + secret + "-O qcow2 -o encrypt.format=aes,encrypt.key-secret=k raw made", "encrypted"},
	} {
		t.Run(name, func(t *testing.T) {
			testenv.Need(t, strings.Fields(c.make)[0])
			t.Chdir(t.TempDir())
			want := testimage.Noise(5, 256*kib)
			writeFile(t, ".", "raw", want)
			writeFile(t, ".", "PASSWORD_FILE", []byte("password"))
			testenv.Run(t, "sh", "-c", c.make)
			const awkward = "-it's a, disk"
			must(t, os.Rename("made", awkward))

			_, command, _ := strings.Cut(wantRefusal(t, awkward, image.Options{}, awkward, c.says), " with: ")
			command, _, _ = strings.Cut(command, " (if")
			testenv.Run(t, "sh", "-c", command)
			result := "converted.img"
			if strings.HasSuffix(command, "unpacked.img") {
				result = "unpacked.img"
			}
			wantContent(t, open(t, result, image.Options{}), want)

			container, err := os.ReadFile(awkward)
			must(t, err)
			wantContent(t, open(t, awkward, image.Options{Format: "raw"}), container)
		})
	}
}

func TestQcow2HeaderFlags(t *testing.T) {
	t.Chdir(t.TempDir())
	qemuImg(t, "create", "-f", "qcow2", "disk", "1M")
	const lowFeatures = 79
	patch(t, "disk", lowFeatures, []byte{1}) // dirty
	wantContent(t, open(t, "disk", image.Options{}), make([]byte, mib))
	patch(t, "disk", lowFeatures, []byte{2})
	wantRefusal(t, "disk", image.Options{}, "corrupt", "qemu-img check -r all disk")
	patch(t, "disk", lowFeatures, []byte{64})
	wantRefusal(t, "disk", image.Options{}, "unknown feature 6", "qemu-img convert")
	patch(t, "disk", 7, []byte{4})
	wantRefusal(t, "disk", image.Options{}, "unknown version 4")
	patch(t, "disk", 0, []byte{0})
	wantRefusal(t, "disk", image.Options{Format: "qcow2"}, "not a qcow2")
}

func TestOtherMarksAreRefused(t *testing.T) {
	for mark, says := range map[string]string{
		"PK\x03\x04":               "unzip",
		"7z\xbc\xaf\x27\x1c":       "7z x",
		"COWD":                     "ESXi",
		"\xbe\xba\xfe\xca":         "ESXi",
		"<?xml version":            "name the disk",
		"\x1f\x8b\x08":             "--format raw",
		"vhdxfile":                 "--format raw",
		"conectix":                 "--format raw",
		"KDMV":                     "version 0",
		"# by hand\n\nversion=1\n": "list of extents",
	} {
		wantRefusal(t, writeFile(t, t.TempDir(), "disk", append([]byte(mark), make([]byte, 4*kib)...)), image.Options{}, says)
	}
}

func TestAWrongFormatIsRefused(t *testing.T) {
	path := writeFile(t, t.TempDir(), "disk", testimage.Noise(1, mib))
	for _, format := range image.Formats()[1:] {
		wantRefusal(t, path, image.Options{Format: format}, "check the format")
	}
}
