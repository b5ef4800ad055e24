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
		"vmdk":            {"qemu-img convert -O vmdk raw made", "VMDK"},
		"vmdk stream":     {"qemu-img convert -O vmdk -o subformat=streamOptimized raw made", "VMDK"},
		"vmdk descriptor": {"qemu-img convert -O vmdk -o subformat=monolithicFlat raw made", "VMDK"},
		"vhd":             {"qemu-img convert -O vpc -o force_size=on raw made", "VHD"},
		"vhd fixed":       {"qemu-img convert -O vpc -o force_size=on,subformat=fixed raw made", "VHD"},
		"vhdx":            {"qemu-img convert -O vhdx raw made", "VHDX"},
		"vdi":             {"qemu-img convert -O vdi raw made", "VDI"},
		"qed":             {"qemu-img convert -O qed raw made", "QED"},
		"qcow":            {"qemu-img convert -O qcow raw made", "version 1"},
		"parallels":       {"qemu-img convert -O parallels raw made", "Parallels"},
		"gzip":            {"gzip < raw > made", "gzip"},
		"xz":              {"xz -0 < raw > made", "xz"},
		"zstd":            {"zstd < raw > made", "zstd"},
		"external data":   {"qemu-img convert -O qcow2 -o data_file=data raw made", "external file"},
		"encrypted":       {"qemu-img convert " + secret + "-O qcow2 -o encrypt.format=aes,encrypt.key-secret=k raw made", "encrypted"},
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
			words := strings.Fields(command)
			wantContent(t, open(t, words[len(words)-1], image.Options{}), want)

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
