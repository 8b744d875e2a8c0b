import { parseArgs } from 'node:util';
import { messageOf } from '../../core/http-session-error';
import { escapeControls } from '../../security/trust/certificate-fields';
import { formatFindings, inspectFile, inspectServer } from './findings';

const HELP = `Usage: http-session-manager pins <https-url | certificate-file> [options]

Prints each certificate's subject, expiry and public-key pin, and whether the chain is trusted.
A file may be PEM or DER. A server is sent no request, and is reached through HTTPS_PROXY if that is set.

Options:
  --timeout <seconds>  How long to wait for a server. Default: 10.
  --require-trusted    Fail if the chain is not trusted. NODE_EXTRA_CA_CERTS adds private roots.
  -h, --help           Show this help.

Exit codes: 0 printed, 1 could not read the certificates, 2 wrong usage, 3 not trusted (with --require-trusted).
`;

const OPTIONS = {
  timeout: { type: 'string', default: '10' },
  'require-trusted': { type: 'boolean', default: false },
  help: { type: 'boolean', short: 'h', default: false },
} as const;

export interface Outcome {
  readonly code: number;
  readonly stdout?: string;
  readonly stderr?: string;
}

interface Command {
  readonly target: URL | string;
  readonly seconds: number;
  readonly requiresTrust: boolean;
}

export async function runCommand(args: string[]): Promise<Outcome> {
  let command: Command | undefined;
  try {
    command = readCommand(args);
    if (!command) return { code: 0, stdout: HELP };
    const { target, seconds, requiresTrust } = command;
    const findings = typeof target === 'string' ? inspectFile(target) : await inspectServer(target, seconds);
    return { code: requiresTrust && findings.problems.length > 0 ? 3 : 0, stdout: formatFindings(findings) };
  } catch (error) {
    const stderr = `http-session-manager: ${escapeControls(messageOf(error))}\n`;
    return command ? { code: 1, stderr } : { code: 2, stderr: `${stderr}\n${HELP}` };
  }
}

/** Undefined if help was asked for. */
function readCommand(args: string[]): Command | undefined {
  const { values, positionals } = parseArgs({ args, options: OPTIONS, allowPositionals: true });
  if (values.help) return undefined;
  const [name, target, ...extra] = positionals;
  if (name !== 'pins') throw new Error('the only command is "pins".');
  if (!target || extra.length > 0) throw new Error('give one https URL or one certificate file.');
  const seconds = Number(values.timeout);
  if (!(seconds > 0)) throw new Error('--timeout must be a number of seconds above 0.');
  return { target: readTarget(target), seconds, requiresTrust: values['require-trusted'] };
}

function readTarget(target: string): URL | string {
  const text = target.trim();
  if (!/^(?!file:)[a-z][a-z0-9+.-]+:\/\//i.test(text)) return target;
  if (/^https:/i.test(text) && URL.canParse(text)) return new URL(text);
  throw new Error('the URL must be a valid https URL, such as https://api.example.com.');
}
