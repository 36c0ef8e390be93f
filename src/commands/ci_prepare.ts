/** `dbuild ci-prepare` */
export { prepareFor as run } from "./shared/prepare.ts";
