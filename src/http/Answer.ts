export class Answer {}
