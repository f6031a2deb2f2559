"""The model class: it checks what users ask for, and passes the work to the layers below."""
