package integration

import (
	"fmt"
	"math"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

var places = []string{"Desk", "Laptop", "Archive", "Remote"}

// A period is the figures of some part of a life.
type period struct {
	years   float64 // at its end
	commits int
	disk    [4]int64 // the peak in each of the places
	memory  int64
	commit  time.Duration // the median
}

// A chronicle has the periods so far, and the figures of the one that is under way.
type chronicle struct {
	periods     []period
	peaks       [4]int64
	commitTimes []time.Duration
}

func (l *life) diskUsed() (used [4]int64) {
	for i, d := range l.machines {
		used[i], _ = d.disk.Used()
	}
	used[len(l.machines)], _ = l.remote.disk.Used()
	return used
}

func (l *life) noteDisk() {
	for i, used := range l.diskUsed() {
		l.peaks[i] = max(l.peaks[i], used)
	}
}

func (l *life) endPeriod() {
	slices.Sort(l.commitTimes)
	p := period{years: float64(l.day) / 365.25, commits: l.commits, disk: l.peaks, commit: l.commitTimes[len(l.commitTimes)/2]}
	l.peaks, l.commitTimes = [4]int64{}, nil

	// The second cycle empties the pools. The heap also has the four disks, which are in memory.
	runtime.GC()
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	p.memory = int64(stats.HeapAlloc)
	l.periods = append(l.periods, p)
}

// checkFlat compares the disks of the last three periods with those of three earlier ones, when all logs had been
// cut. One high peak is no growth: a store may have been away, and held the others' logs back.
func (l *life) checkFlat() {
	peaksOf := func(periods []period, place int) (peaks []int64) {
		for _, p := range periods {
			peaks = append(peaks, p.disk[place])
		}
		return peaks
	}
	for place, name := range places {
		early, late := peaksOf(l.periods[3:6], place), peaksOf(l.periods[7:], place)
		if slices.Min(late) > slices.Max(early)*9/8 {
			l.t.Errorf("%s has grown: its peaks were %v bytes, and are now %v", name, early, late)
		}
	}
}

const mebibyte = 1 << 20

func (c *chronicle) table() string {
	var b strings.Builder
	fmt.Fprintf(&b, "| Years | Commits | %s | Heap | A commit |\n%s|\n", strings.Join(places, " | "), strings.Repeat("|--:", 8))
	for _, p := range c.periods {
		fmt.Fprintf(&b, "| %.1f | %s |", p.years, humanize.Comma(int64(p.commits)))
		for _, size := range append(p.disk[:], p.memory) {
			fmt.Fprintf(&b, " %.1f |", float64(size)/mebibyte)
		}
		fmt.Fprintf(&b, " %d µs |\n", p.commit.Microseconds())
	}
	return b.String()
}

// A curve is one line of a chart.
type curve struct {
	name  string
	value func(period) float64
}

func (l *life) writeChart(path string) {
	var disks []curve
	for place, name := range places {
		disks = append(disks, curve{name, func(p period) float64 { return float64(p.disk[place]) / mebibyte }})
	}
	var b strings.Builder
	b.WriteString(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 880 270" font-family="sans-serif" font-size="13">` + "\n")
	b.WriteString(`<rect width="100%" height="100%" fill="white"/>` + "\n")
	l.drawPanel(&b, 50, "Peak disk, MiB", disks...)
	l.drawPanel(&b, 350, "Heap, MiB", curve{value: func(p period) float64 { return float64(p.memory) / mebibyte }})
	l.drawPanel(&b, 640, "Median commit, µs", curve{value: func(p period) float64 { return float64(p.commit.Microseconds()) }})
	b.WriteString("</svg>\n")
	must(l.t, os.WriteFile(path, []byte(b.String()), 0o644))
}

// roundedUp returns the top of a scale that has room for a value, and whose fifths are round numbers.
func roundedUp(value float64) float64 {
	magnitude := math.Pow(10, math.Floor(math.Log10(value)))
	for _, digits := range []float64{1.5, 2, 2.5, 5} {
		if value < digits*magnitude {
			return digits * magnitude
		}
	}
	return 10 * magnitude
}

// drawPanel draws some curves against age, on a scale from zero.
func (c *chronicle) drawPanel(b *strings.Builder, left float64, title string, curves ...curve) {
	const top, height, width = 35.0, 190.0, 200.0
	text := func(x, y float64, anchor, colour, text string) {
		fmt.Fprintf(b, `<text x="%.0f" y="%.0f" text-anchor="%s" fill="%s">%s</text>`+"\n", x, y, anchor, colour, text)
	}
	most := 0.0
	for _, curve := range curves {
		for _, p := range c.periods {
			most = max(most, curve.value(p))
		}
	}
	most = roundedUp(most)
	last := c.periods[len(c.periods)-1]
	x := func(years float64) float64 { return left + width*years/last.years }
	y := func(value float64) float64 { return top + height*(1-value/most) }

	text(left+width/2, 20, "middle", "black", title)
	text(left+width/2, top+height+36, "middle", "gray", "years")
	for n := range 6 {
		share := float64(n) / 5
		fmt.Fprintf(b, `<path d="M%.0f %.0fh%.0f" stroke="#d5d9de"/>`+"\n", left, y(share*most), width)
		text(left-6, y(share*most)+4, "end", "gray", fmt.Sprintf("%.4g", share*most))
		text(x(share*last.years), top+height+18, "middle", "gray", fmt.Sprintf("%.2g", share*last.years))
	}
	for i, curve := range curves {
		colour := []string{"#2b6cb0", "#c53030", "#2f855a", "#805ad5"}[i]
		var points []string
		for _, p := range c.periods {
			points = append(points, fmt.Sprintf("%.0f,%.0f", x(p.years), y(curve.value(p))))
		}
		fmt.Fprintf(b, `<polyline points="%s" fill="none" stroke="%s" stroke-width="1.5"/>`+"\n", strings.Join(points, " "), colour)
		if curve.name != "" {
			text(left+width+8, top+60+16*float64(i), "start", colour, curve.name)
		}
	}
}
