/** `dbuild ci-prepare` */
export { prepareFor as run } from "../prepare.ts";
