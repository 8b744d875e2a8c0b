import { join, relative } from 'node:path';
import ts from 'typescript';

/** By convention, these are the types of what a user passes in. */
const HOLDS_OPTIONS =
  /(Options|Init|Policy|Defaults|Filter|Changes|Details|Timeouts|Request|Certificate|Checksum|Space)$/;

/**
 * Reads the options that `entryPoints` export: the members of each interface named as above, inherited ones included,
 * and of each `options` parameter whose type is written in place. A required one needs a doc comment, and an optional
 * one needs its default there. Faults read `file: name`.
 */
export function undocumentedOptions(root: string, entryPoints: string[]) {
  const files = entryPoints.map((file) => join(root, file));
  const program = ts.createProgram(files, { types: [], lib: ['lib.es5.d.ts'], module: ts.ModuleKind.Node16 });
  const checker = program.getTypeChecker();
  const options = new Set<ts.Symbol>();
  const add = (type: ts.Type) => checker.getPropertiesOfType(type).forEach((option) => options.add(option));

  function addWrittenInPlace(node: ts.Node) {
    if (ts.isBlock(node) || isInternal(node)) return;
    if (ts.isParameter(node) && node.name.getText() === 'options' && node.type && ts.isTypeLiteralNode(node.type)) {
      // The methods of an interface are the user's to write, not to call.
      if (!ts.isMethodSignature(node.parent)) add(checker.getTypeFromTypeNode(node.type));
    }
    ts.forEachChild(node, addWrittenInPlace);
  }

  for (const file of files) {
    for (const exported of checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)))) {
      const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
      const isInterface = symbol.flags & ts.SymbolFlags.Interface;
      if (isInterface && HOLDS_OPTIONS.test(symbol.name)) add(checker.getDeclaredTypeOfSymbol(symbol));
      symbol.declarations.forEach(addWrittenInPlace);
    }
  }

  const isDocumented = (option: ts.Symbol) => {
    const text = ts.displayPartsToString(option.getDocumentationComment(checker));
    return option.flags & ts.SymbolFlags.Optional ? /\bdefault\b/i.test(text) : text !== '';
  };
  const faults = [...options]
    .filter((option) => !option.declarations.some(isInternal) && !isDocumented(option))
    .map(({ name, declarations }) => `${relative(root, declarations[0].getSourceFile().fileName)}: ${name}`);
  return { names: [...options].map(({ name }) => name), faults: [...new Set(faults)].sort() };
}

function isInternal(node: ts.Node) {
  return ts.getJSDocTags(node).some(({ tagName }) => tagName.text === 'internal');
}
