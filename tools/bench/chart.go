//go:build unix

package main

import (
	"fmt"
	"html"
	"math"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
)

const (
	chartWidth       = 880
	blue, red, faint = "#2b6cb0", "#c53030", "#d5d9de"
)

// A canvas is the body of an SVG file.
type canvas struct{ strings.Builder }

func (c *canvas) addf(format string, args ...any) { _, _ = fmt.Fprintf(c, format+"\n", args...) }

func (c *canvas) text(x, y float64, anchor, colour, text string) {
	c.addf(`<text x="%.0f" y="%.0f" text-anchor="%s" fill="%s">%s</text>`, x, y, anchor, colour, html.EscapeString(text))
}

func (c *canvas) rule(x1, y1, x2, y2 float64) {
	c.addf(`<path d="M%.0f %.0fL%.0f %.0f" stroke="%s"/>`, x1, y1, x2, y2, faint)
}

func (c *canvas) file(height float64) string {
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %.0f" font-family="sans-serif" font-size="13">
<rect width="100%%" height="100%%" fill="white"/>
%s</svg>
`, chartWidth, height, c)
}

// ratioChart draws gcgen's lead in each measure that has a peer, on a scale of powers of ten.
func (r *results) ratioChart() string {
	const top, pitch, even, decade = 50.0, 22.0, 640.0, 80.0
	var bars, c canvas
	y := top
	for _, m := range r.measures {
		for _, peer := range m.peers {
			length, colour := decade*math.Log10(m.lead(peer)), blue
			if length < 0 {
				colour = red
			}
			bars.text(even-2*decade-10, y+12, "end", "black", m.name+", against "+peer)
			bars.addf(`<rect x="%.0f" y="%.0f" width="%.0f" height="15" fill="%s"/>`, even+min(length, 0), y, max(math.Abs(length), 1), colour)
			bars.text(even+max(length, 0)+6, y+12, "start", colour, threeDigits(m.lead(peer))+"×")
			y += pitch
		}
	}
	if y == top {
		return ""
	}
	c.text(even, 18, "middle", "black", "How many times better gcgen does; red is where it loses")
	for i, label := range []string{"0.1×", "1×", "10×", "100×"} {
		x := even + decade*float64(i-1)
		c.rule(x, top-4, x, y)
		c.text(x, top-10, "middle", "gray", label)
	}
	c.WriteString(bars.String())
	return c.file(y + 10)
}

// A panel is one load, with and without automatic collection.
type panel struct {
	load
	with, without trace
}

func diskChart(panels []panel) string {
	const top, height, width, points = 40.0, 220.0, 330.0, 330
	var c canvas
	for i, p := range panels {
		left := 80 + float64(i)*chartWidth/2
		c.text(left+width/2, 20, "middle", "black", p.name)
		for n := range 5 {
			y := top + height*float64(4-n)/4
			c.rule(left, y, left+width, y)
			c.text(left-6, y+4, "end", "gray", humanize.IBytes(uint64(p.top)*uint64(n)/4))
			c.text(left+width*float64(n)/4, top+height+18, "middle", "gray", humanize.Comma(int64(p.steps*n/4)))
		}
		c.text(left+width/2, top+height+36, "middle", "gray", p.noun)
		for j, sizes := range []trace{p.without, p.with} {
			// Each point is the peak of its steps, so that no spike is hidden.
			var line strings.Builder
			x := left
			for part := range slices.Chunk(sizes, max(p.steps/points, 1)) {
				x += width * float64(len(part)) / float64(p.steps)
				fmt.Fprintf(&line, "%.0f,%.0f ", x, top+height*(1-min(slices.Max(part)/p.top, 1)))
			}
			c.addf(`<polyline points="%s" fill="none" stroke="%s" stroke-width="1.5"/>`, &line, []string{red, blue}[j])
		}
	}
	c.text(chartWidth/2-10, top+height+60, "end", red, "disk without collection")
	c.text(chartWidth/2+10, top+height+60, "start", blue, "disk with automatic collection")
	return c.file(top + height + 72)
}
