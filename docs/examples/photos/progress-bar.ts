import type { ProgressHandler } from 'http-session-manager';

const WIDTH = 30;
const LINES_IN_A_LOG = 4;

/** On a terminal, one line that is redrawn. In a pipe or a log, a line for each quarter. */
export function progressBar(output: NodeJS.WriteStream = process.stdout): ProgressHandler {
  let lastStep = 0;
  return ({ completed, fraction = 0 }) => {
    const bar = '#'.repeat(Math.floor(fraction * WIDTH)).padEnd(WIDTH, '-');
    const percent = String(Math.floor(fraction * 100)).padStart(3);
    const line = `  [${bar}] ${percent}%  ${Math.round(completed / 1024)} KiB`;
    const step = Math.floor(fraction * LINES_IN_A_LOG);
    if (output.isTTY) output.write(`\r${line}${fraction === 1 ? '\n' : ''}`);
    else if (step > lastStep) output.write(`${line}\n`);
    lastStep = step;
  };
}
