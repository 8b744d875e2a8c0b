import type { StandardSchemaV1 } from '@standard-schema/spec';
import { HTTPSessionError } from '../../core/http-session-error';
import { HTTPResponse } from '../../core/http/http-response';
import { printAsJSON } from '../../core/redaction';

const LISTED_ISSUES = 3;
const LONGEST_PART = 100;

/** The `cause` of an `ERR_SCHEMA`. Issues hold the values received, so they can be read but are never printed. */
class SchemaIssues {
  readonly #issues: readonly StandardSchemaV1.Issue[];

  constructor(issues: readonly StandardSchemaV1.Issue[]) {
    this.#issues = issues;
  }

  get issues(): readonly StandardSchemaV1.Issue[] {
    return this.#issues;
  }

  toJSON(): Record<string, unknown> {
    return { count: this.#issues.length };
  }
}

printAsJSON(SchemaIssues);

/** The response with the schema's output as its data. What the schema's own callbacks throw passes unchanged. */
export async function applySchema(schema: StandardSchemaV1, response: HTTPResponse): Promise<HTTPResponse> {
  const result = await schema['~standard'].validate(response.data);
  if (!result.issues) return new HTTPResponse(response, result.value, response.metrics);
  const { issues } = result;
  const listed = issues.slice(0, LISTED_ISSUES).map((issue) => `${pathOf(issue)}: ${faultOf(issue)}`);
  if (issues.length > LISTED_ISSUES) listed.push(`and ${issues.length - LISTED_ISSUES} more`);
  throw new HTTPSessionError(
    'ERR_SCHEMA',
    `the response does not match the schema (${listed.join('; ')}). The details are in the error's cause.issues.`,
    { response, cause: new SchemaIssues(issues) },
  );
}

/** As in `data.photos[2].id`. */
function pathOf({ path = [] }: StandardSchemaV1.Issue): string {
  const steps = Array.from(path, (segment) => {
    const key = typeof segment === 'object' ? segment.key : segment;
    if (typeof key === 'number') return `[${key}]`;
    return /^[a-z_$][\w$]*$/i.test(String(key)) ? `.${String(key)}` : `[${JSON.stringify(String(key))}]`;
  });
  return clipped(`data${steps.join('')}`);
}

/** An issue's `message` often quotes the value, so this uses only the fields in which libraries describe the rule. */
function faultOf(issue: StandardSchemaV1.Issue): string {
  const { expected, format, code, type } = issue as unknown as Record<string, unknown>;
  const wanted = expected ?? format;
  if (typeof wanted === 'string') return `expected ${clipped(wanted)}`;
  const check = code ?? type;
  return typeof check === 'string' ? `failed the ${clipped(check)} check` : 'not valid';
}

function clipped(text: string): string {
  return text.length > LONGEST_PART ? `${text.slice(0, LONGEST_PART)}…` : text;
}
