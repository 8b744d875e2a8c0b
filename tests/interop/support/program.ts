import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs';
import { connect, createServer, type AddressInfo } from 'node:net';
import { delimiter, join } from 'node:path';
import { TEMP_PREFIX } from '../../support/resources';
import { until } from '../../support/until';

const HOST = '127.0.0.1';
const START_LIMIT = 30_000;
const STOP_LIMIT = 10_000;

export interface Program {
  /** For Debian's Python modules, name `/usr/bin/python3`: the `python3` on PATH may be another one. */
  command: string;
  /** What to install when it is missing. List them in .ci/run too. */
  debianPackages: string[];
  /** Arguments that keep it in the foreground on `host:port`. It runs in `folder`, where its configuration can go. */
  args(place: { host: string; port: number; folder: string }): string[];
  env?: Record<string, string>;
}

export interface RunningProgram {
  port: number;
  /** `http://127.0.0.1:<port>` */
  url: string;
  folder: string;
  /** All that it has printed so far. */
  output(): string;
  /** Ends it and removes its folder. */
  stop(): Promise<void>;
}

/** Runs `program` around the tests of this file or `describe`. The result is filled in before the first one. */
export function useProgram(program: Program): RunningProgram {
  const running = {} as RunningProgram;
  beforeAll(async () => void Object.assign(running, await launchProgram(program)));
  afterAll(() => running.stop?.());
  return running;
}

/** Starts `program` on loopback, on a free port unless given one, and resolves once it accepts connections. */
export async function launchProgram(
  { command, debianPackages, args, env }: Program,
  port?: number,
): Promise<RunningProgram> {
  port ??= await freePort();
  const folder = mkdtempSync(TEMP_PREFIX);
  const logFile = join(folder, 'output.log');
  const output = () => readFileSync(logFile, 'utf8');

  // A file, since a child's pipes are sockets, which the leak check would count.
  const log = openSync(logFile, 'a');
  const child = spawn(command, args({ host: HOST, port, folder }), {
    cwd: folder,
    stdio: ['ignore', log, log],
    // Debian keeps servers in /usr/sbin, which only root has on PATH.
    env: { ...process.env, PATH: `${process.env.PATH}${delimiter}/usr/sbin`, ...env },
  });
  closeSync(log);

  const stop = async () => {
    await terminate(child);
    rmSync(folder, { recursive: true, force: true });
  };
  try {
    await once(child, 'spawn');
    await until(() => hasEnded(child) || accepts(port), START_LIMIT);
    if (hasEnded(child)) throw new Error(`it ended with ${child.signalCode ?? `code ${child.exitCode}`}`);
  } catch (error) {
    const reason = error.code === 'ENOENT' ? 'it is not installed' : error.message;
    const advice = `On Debian it needs: apt-get install ${debianPackages.join(' ')}`;
    const message = `${command} did not start listening: ${reason}. ${advice}\n${output()}`.trim();
    await stop();
    throw new Error(message, { cause: error });
  }
  return { port, url: `http://${HOST}:${port}`, folder, output, stop };
}

async function freePort() {
  const server = createServer();
  await once(server.listen(0, HOST), 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

function accepts(port: number) {
  return new Promise<boolean>((resolve) => {
    const socket = connect(port, HOST, () => socket.destroy());
    socket.on('error', () => {}).on('close', (hadError) => resolve(!hadError));
  });
}

function hasEnded(child: ChildProcess) {
  return child.exitCode !== null || child.signalCode !== null;
}

async function terminate(child: ChildProcess) {
  if (child.pid === undefined || hasEnded(child)) return;
  const lastResort = setTimeout(() => child.kill('SIGKILL'), STOP_LIMIT);
  child.kill('SIGTERM');
  await once(child, 'exit');
  clearTimeout(lastResort);
}
