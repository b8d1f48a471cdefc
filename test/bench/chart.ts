/** Draws ratios as horizontal bars, with a line where Waggle equals its baseline. */

export interface Panel {
  readonly title: string;
  readonly bars: { readonly label: string; readonly ratio: number }[];
}

const [WIDTH, BARS_LEFT, BARS_WIDTH] = [720, 260, 400];
const [ROW_HEIGHT, BAR_HEIGHT, TITLE_HEIGHT] = [30, 20, 40];

/** Returns an SVG document. A panel with no bars is left out. */
export function drawChart(title: string, panels: Panel[]): string {
  const parts: string[] = [];
  let top = 0;
  for (const panel of panels.filter(({ bars }) => bars.length > 0)) {
    parts.push(...drawPanel(panel, top));
    top += TITLE_HEIGHT + ROW_HEIGHT * (panel.bars.length + 0.5);
  }
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${top}" font-family="sans-serif" font-size="13">`,
    `<title>${title}</title><rect width="${WIDTH}" height="${top}" fill="#fff"/>`,
    ...parts,
    '</svg>\n',
  ].join('\n');
}

function drawPanel({ title, bars }: Panel, top: number): string[] {
  const longest = Math.max(1, ...bars.map(({ ratio }) => ratio));
  const widthOf = (ratio: number): number => Math.round((BARS_WIDTH * ratio) / longest);
  const rowTop = (row: number): number => top + TITLE_HEIGHT + ROW_HEIGHT * row;
  const rows = bars.flatMap(({ label, ratio }, row) => {
    const y = rowTop(row);
    const bar = (width: number, fill: string): string =>
      `<rect x="${BARS_LEFT}" y="${y}" width="${width}" height="${BAR_HEIGHT}" fill="${fill}"/>`;
    return [
      `<text x="${BARS_LEFT - 10}" y="${y + 14}" text-anchor="end">${label}</text>`,
      bar(BARS_WIDTH, '#e3e0d8') + bar(widthOf(ratio), '#f0b429'),
      `<text x="${BARS_LEFT + BARS_WIDTH + 8}" y="${y + 14}">${ratio.toFixed(2)}×</text>`,
    ];
  });
  const [x, bottom] = [BARS_LEFT + widthOf(1), rowTop(bars.length) - 5];
  return [
    `<text x="${BARS_LEFT}" y="${top + 24}" font-weight="bold">${title}</text>`,
    ...rows,
    `<line x1="${x}" x2="${x}" y1="${rowTop(0) - 5}" y2="${bottom}" stroke="#333"/>`,
    `<text x="${x}" y="${bottom + 14}" text-anchor="middle">1×</text>`,
  ];
}
