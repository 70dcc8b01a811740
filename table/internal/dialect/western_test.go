package dialect

import (
	"errors"
	"strings"
	"testing"

	"golang.org/x/text/encoding/htmlindex"
)

func TestOnlyWesternTextIsTakenForWindows1252(t *testing.T) {
	for encoding, cells := range map[string][]string{
		"windows-1252": {
			"Zoë", "à", "Größe", "informação", "jääöljy", "þú", "Þórður óþægur", "«\u00a0À côté de l’été à Besançon\u00a0»", "déjà\u00a0été",
			"“É!”", "€€€€", "20 °C ±½", "5 µm × 3 m³", "¿Él?", "£5",
		},
		"windows-1251": {"Москва", "Да", "«Иван» Petrov", "№ 5 по списку"},
		"koi8-r":       {"Москва"},
		"windows-1250": {"Wrocław"},
		"windows-1253": {"Αθήνα"},
		"windows-1255": {"שלום"},
		"windows-1256": {"مرحبا"},
		"euc-kr":       {"서울", "부산", "김", "김철수"},
		"gbk":          {"北京"},
		"big5":         {"台北市立大學圖書館"},
		"shift_jis":    {"東京", "カタログ"},
	} {
		enc, err := htmlindex.Get(encoding)
		if err != nil {
			t.Fatal(err)
		}
		for _, cell := range cells {
			text, err := enc.NewEncoder().String("id,v\n1," + cell + "\n")
			if err != nil {
				t.Fatal(err)
			}
			rows, err := readAll(strings.NewReader(text), Options{})
			if encoding != "windows-1252" {
				if err == nil || !strings.Contains(err.Error(), "encoding") {
					t.Errorf("%s in %s gives %q: %v", cell, encoding, rows, err)
				}
				rows, err = readAll(strings.NewReader(text), Options{Encoding: encoding})
			}
			if err != nil || rows[1][1] != cell {
				t.Errorf("%s in %s gives %q: %v", cell, encoding, rows, err)
			}
		}
	}
}

func TestForeignTextLongAfterTheFirstAccent(t *testing.T) {
	text := "id,v\n\xb9,x\n" + strings.Repeat("1,plain\n", bufferSize/4) + "2,\xcc\xee\xf1\xea\xe2\xe0"
	if _, err := readAll(strings.NewReader(text), Options{}); !errors.Is(err, errNotWestern) {
		t.Fatal(err)
	}
}
