import { type Document, isMap, isScalar, isSeq, parseDocument, visit, type YAMLMap } from "yaml";
import type { Path } from "./yaml.ts";

/** A YAML file that is being edited. Its comments stay, and so does each scalar as it was typed. */
export class YamlEdit {
  readonly #document: Document;

  constructor(text: string) {
    const document = this.#document = parseDocument(text, { schema: "failsafe", uniqueKeys: false });
    // An anchor may be in a part that is about to go, and an edit must reach only one of its uses.
    visit(document, {
      Alias(_, alias) {
        const copy = alias.resolve(document)?.clone() as YAMLMap | undefined;
        if (copy) {
          visit(copy, {
            Value(_, node) {
              delete node.anchor;
            },
          });
        }
        return copy;
      },
    });
  }

  /** Removes a key of a map, or an item of a list. A collection that is then empty goes too. */
  remove(path: Path, name: string): void {
    const holder = path.length > 0 ? this.#document.getIn(path) : this.#document.contents;
    if (isMap(holder)) holder.delete(name);
    if (isSeq(holder)) holder.items = holder.items.filter((item) => !isScalar(item) || item.value !== name);
    if ((isMap(holder) || isSeq(holder)) && holder.items.length === 0 && path.length > 0) this.#document.deleteIn(path);
  }

  /** Adds a name to a list. To a map it adds it as a key with `value`. */
  include(path: Path, { name, value }: { name: string; value: object }): void {
    const holder = this.#document.getIn(path);
    if (isMap(holder)) holder.set(name, this.#document.createNode(value));
    else if (isSeq(holder)) holder.add(this.#document.createNode(name));
    else this.#document.setIn(path, this.#document.createNode([name]));
  }

  /** Adds the entries of another file's map to the map at `path`. */
  append(path: Path, text: string): void {
    const [holder, added] = [this.#document.getIn(path), parseDocument(text, { schema: "failsafe" }).contents];
    if (isMap(holder) && isMap(added)) holder.items.push(...added.items);
  }

  /** Makes the map at `path` the whole file. */
  narrowTo(path: Path): void {
    this.#document.contents = this.#document.getIn(path) as YAMLMap;
    this.#document.commentBefore = null;
  }

  toString(): string {
    // The text may go inside another file, where a document marker would end that one.
    if (this.#document.directives) this.#document.directives.docEnd = false;
    return this.#document.toString({ lineWidth: 0, flowCollectionPadding: false, directives: false });
  }
}
