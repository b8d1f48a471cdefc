import { paint, safeLine } from './terminal.ts';

/** On a terminal, one line above the prompt that is redrawn in place. Elsewhere, a line for each change. */
export class StatusLine {
  private text = '';
  private drawn = false;

  /** `prompt` redraws the prompt and what has been typed, and `promptRows` is how far below its start the cursor is. */
  constructor(
    private readonly live: boolean,
    private readonly input: { prompt(): void; promptRows(): number },
  ) {}

  show(text: string): void {
    if (text === this.text) return;
    this.text = text;
    if (this.live) this.redraw('');
    else if (text) process.stderr.write(`${safeLine(text.replace(/\s+/g, ' ').slice(0, 200))}\n`);
  }

  /**
   * Prints permanent text above the status line. Its control characters must already be escaped.
   */
  say(text: string): void {
    if (this.live) this.redraw(`${text}\n`);
    else process.stdout.write(`${text}\n`);
  }

  /** Removes the old status line, which is left above the user's line when they press Enter. */
  entered(line: string): void {
    if (!this.live || !this.drawn) return;
    const rows = Math.floor((line.length + 2) / this.columns) + 1;
    process.stdout.write(`\x1b[${rows + 1}A\x1b[M\x1b[${rows}B`);
    this.drawn = false;
    this.redraw('');
  }

  private get columns(): number {
    return process.stdout.columns || 80;
  }

  private redraw(above: string): void {
    const up = this.input.promptRows() + Number(this.drawn);
    const [head = '', ...rest] = safeLine(this.text.replace(/\s+/g, ' ')).split(': ');
    // Text with any wide character gets half the width, in case all of its characters are wide.
    const room = Math.max(10, this.columns - head.length - 4);
    const tail = [...rest.join(': ')];
    const wide = tail.some((character) => character > '\u10ff');
    const shown = tail.slice(-Math.floor(wide ? room / 2 : room)).join('');
    const status = this.text && `${paint('dim', shown ? `${head}: ${shown}` : head)}\n`;
    process.stdout.write(
      `${up > 0 ? `\x1b[${up}A` : ''}\r\x1b[J${above}${status}${'\n'.repeat(this.input.promptRows())}`,
    );
    this.drawn = status !== '';
    this.input.prompt();
  }
}
