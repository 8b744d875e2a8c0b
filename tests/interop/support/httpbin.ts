import type { Program } from './program';

export const HTTPBIN: Program = {
  command: 'gunicorn',
  debianPackages: ['gunicorn', 'python3-httpbin'],
  args: ({ host, port }) => [
    `--bind=${host}:${port}`,
    // Threads give keep-alive, and let a test go on while an abandoned /delay is still asleep.
    '--threads=8',
    '--graceful-timeout=1',
    // Loading before the port opens makes a missing module a failure to start.
    '--preload',
    'httpbin:app',
  ],
};
