import { join } from 'node:path';
import ts from 'typescript';
import type { Page } from './page';

/**
 * Checks each TypeScript block as an ES module of its own, under the project's tsconfig.json. They share one program,
 * since loading the library and Node's types is nearly all of the cost. Errors read `page:line: message`.
 */
export function typeErrors(root: string, pages: Page[]): Map<Page, string[]> {
  const modules = new Map(
    pages.flatMap((page) =>
      page.blocks
        .filter(({ language }) => language === 'ts' || language === 'typescript')
        // Blank lines in front give the module the line numbers of its page.
        .map(({ line, code }) => [
          join(root, `${page.name}.${line}.mts`),
          { page, text: '\n'.repeat(line - 1) + code },
        ]),
    ),
  );
  const { config } = ts.readConfigFile(join(root, 'tsconfig.json'), ts.sys.readFile);
  const options = {
    ...ts.parseJsonConfigFileContent(config, ts.sys, root).options,
    moduleDetection: ts.ModuleDetectionKind.Force,
    declaration: false,
    noEmit: true,
  };
  const host = ts.createCompilerHost(options);
  host.getCurrentDirectory = () => root;
  host.readFile = (file) => modules.get(join(file))?.text ?? ts.sys.readFile(file);
  const program = ts.createProgram([...modules.keys()], options, host);

  const errors = new Map(pages.map((page) => [page, []]));
  for (const [name, { page }] of modules) {
    const file = program.getSourceFile(name);
    const diagnostics = [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)];
    for (const { start, messageText } of diagnostics) {
      const line = file.getLineAndCharacterOfPosition(start).line + 1;
      errors.get(page).push(`${page.name}:${line}: ${ts.flattenDiagnosticMessageText(messageText, '\n')}`);
    }
  }
  return errors;
}
