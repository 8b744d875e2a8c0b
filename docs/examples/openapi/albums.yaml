openapi: 3.1.0
info:
  title: Albums
  version: '1'
paths:
  /albums/{id}:
    get:
      parameters:
        - { name: id, in: path, required: true, schema: { type: integer } }
      responses:
        '200':
          description: The album.
          content:
            application/json:
              schema: { $ref: '#/components/schemas/Album' }
        '404':
          description: There is no such album.
          content:
            application/json:
              schema: { $ref: '#/components/schemas/Problem' }
components:
  schemas:
    Album:
      type: object
      required: [id, title]
      properties:
        id: { type: integer }
        title: { type: string }
    Problem:
      type: object
      required: [message]
      properties:
        message: { type: string }
