/**
 * Why a document cannot be read, in words that quote none of it. `readXML` adds the position, which is where it has
 * got to unless `offset` says otherwise.
 */
export class XMLFault extends Error {
  constructor(
    reason: string,
    readonly offset?: number,
  ) {
    super(reason);
  }
}
