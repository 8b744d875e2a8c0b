#!/usr/bin/env node
import { runCommand } from './run-command';

void runCommand(process.argv.slice(2)).then(({ code, stdout = '', stderr = '' }) => {
  process.exitCode = code;
  // A reader such as `head` may leave early.
  process.stdout.on('error', () => {}).write(stdout);
  process.stderr.write(stderr);
});
